"""The distribution of one policy."""

from phaselife.data import read_model, samples
from phaselife.engine.distribution import distribution, simulate
from phaselife.engine.life import Contract

from .common import BASIS, cpu, report


def one_policy() -> None:
    """The paper's pension on the paper's model, by simulation and on the grid."""
    contract = Contract(BASIS.product("pension"), read_model(samples.FOLDER / "paper-model.json"), age=40)
    slow = cpu(lambda: simulate(contract, 1_000_000))[0]
    fast = cpu(lambda: distribution(contract))[0]
    report(
        f"a million paths: {slow:.2f} s of CPU (target 2); the grid: {fast:.2f} s (target 1), "
        f"{slow / fast:.0f} times faster"
    )
