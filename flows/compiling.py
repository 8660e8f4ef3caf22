"""Compiles the largest kernels in a child process, on another core, while Prefect starts.

The child leaves them in Numba's cache. If it fails, nothing is lost: each kernel compiles when it is first called.
"""

import importlib
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..engine.progress import COMPILING


def _fit() -> None:
    from ..engine.rates import Curve, FitSettings, calibrate

    calibrate(Curve.from_function(lambda years: 1.03**-years - years / 1000, range(1, 6)), FitSettings((2,)))


def _value() -> None:
    from ..data import samples
    from ..portfolio import value

    value(samples.FOLDER / samples.PENSION_BOOK, samples.FOLDER / samples.BASIS, samples.FOLDER / "paper-model.json")


def _simulate() -> None:
    from ..data import read_basis, samples
    from ..engine.distribution import simulate
    from ..engine.life import Contract
    from ..engine.rates import RateModel

    simulate(Contract(read_basis(samples.FOLDER / samples.BASIS).product("pension"), RateModel.flat(0), age=60), 10)


class _Stage(NamedTuple):
    """Some small `work` that calls the kernels, and the module and name of the largest of them."""

    work: Callable[[], None]
    module: str
    kernel: str

    def is_due(self) -> bool:
        """Whether there is a cache, and it lacks that kernel."""
        module = importlib.import_module(f"phaselife.engine.{self.module}")
        source = Path(str(module.__file__))
        cache = getattr(module, self.kernel).stats.cache_path
        if cache is None:
            return False
        indices = Path(cache).glob(f"{source.stem}.{self.kernel}-*.nbi")
        return not any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)


_STAGES = {
    "fit": _Stage(_fit, "rates.em_kernel", "iterate"),
    "value": _Stage(_value, "life.solver.taylor", "integrate"),
    "simulate": _Stage(_simulate, "distribution.simulation.lives", "_simulate"),
}
_NEEDED = {
    "calibrate": ["fit"],
    "value": ["value"],
    "solvency": ["value"],
    "risk": ["value", "simulate"],
    "year": ["value", "simulate"],
}


class Compiler:
    """For runs of these `kinds`, in order. It starts nothing if their kernels are compiled."""

    def __init__(self, kinds: Sequence[str]) -> None:
        needed = dict.fromkeys(name for kind in kinds for name in _NEEDED[kind])
        self._waiting = [name for name in needed if _STAGES[name].is_due()]
        self._child = None
        if self._waiting:
            command = [sys.executable, "-P", "-m", __name__, *self._waiting]
            self._child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)

    def wait_for(self, kind: str) -> None:
        """Until the child has done what this kind of run needs, or has ended."""
        while self._child and self._child.stdout and not set(self._waiting).isdisjoint(_NEEDED[kind]):
            COMPILING.start()
            try:
                self._child.stdout.readline()
            finally:
                COMPILING.stop()
            del self._waiting[0]

    def close(self) -> None:
        """Stop the child. Numba writes its cache whole or not at all."""
        if self._child:
            self._child.kill()
            self._child.communicate()


if __name__ == "__main__":
    for name in sys.argv[1:] or _STAGES:
        _STAGES[name].work()
        print(name, flush=True)
