"""The machine code of the kernels: what reaches it, its functions, its cache and the processors it runs on."""

import subprocess
import sys

import numpy as np
import pytest

from phaselife.engine.life.kernel import coefficients, forward
from phaselife.engine.life.kernel.plan import plan_of
from phaselife.engine.life.kernel.rules import FINE
from phaselife.engine.life.valuation import value_policies
from phaselife.engine.vector import compiler, disk, functions
from phaselife.engine.vector.calls import Calls, Function
from phaselife.engine.vector.code import Code
from phaselife.engine.vector.traced import LANES
from support import BASIS, PAPER_MODEL, ROOT, policies_of, product_of


def test_no_text_of_a_basis_reaches_the_code():
    product = product_of("""
        [products.p]
        states = ["evil state", "evil\\nend"]
        until_time = 5
        parameters = { evil_cover = 1 }
        transitions = [{ from = "evil state", to = "evil\\nend", intensity = "0.01 * evil_cover * age" }]
        payments = [{ name = "evil %payment", in = "evil state", rate = "evil_cover", per_year = 12 }]
    """)
    for write in (coefficients.write_coefficients, forward.write_forward):
        code = Code()
        write(code, plan_of(product), FINE, True)
        assert "fmul" in code.text() and "evil" not in code.text()


def test_exp_and_log_against_numpy():
    def write(code):
        for name, function in (("exp", functions.exp), ("expm1", functions.expm1), ("log", functions.log)):
            code.writes(name, "packs")[code.pack] = function(code.reads("x", "packs")[code.pack])

    x = np.concatenate([np.linspace(-700, 700, 998), np.geomspace(1e-200, 2, 999), [-800, 800, np.nan]])
    calls = Calls({"x": x, "packs": len(x) // LANES}, lambda _: None)
    calls.add(Function.of(write))
    calls.run(len(x) // LANES)
    with np.errstate(all="ignore"):
        assert calls.arrays["exp"].ravel() == pytest.approx(np.exp(x), rel=2e-13, abs=1e-300, nan_ok=True)
        assert calls.arrays["expm1"].ravel()[:-2] == pytest.approx(np.expm1(x[:-2]), rel=2e-13, abs=0)
        assert calls.arrays["log"].ravel() == pytest.approx(np.log(x), rel=1e-14, abs=1e-15, nan_ok=True)


def test_a_damaged_or_unusable_cache_costs_only_time(tmp_path, monkeypatch):
    def doubled(folder):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
        monkeypatch.setattr(compiler, "_loaded", {})
        calls = Calls({"x": np.ones(LANES)}, lambda _: None)
        calls.add(Function.of(lambda code: code.writes("y", 1).__setitem__(0, code.reads("x", 1)[0] * 2.0)))
        calls.run(1)
        return calls.arrays["y"].sum()

    compiler.driver()
    assert doubled(tmp_path) == 2 * LANES
    (file,) = disk.cache_folder().iterdir()
    whole = file.read_bytes()
    with monkeypatch.context() as patch:
        patch.delattr(compiler, "object_code")
        assert doubled(tmp_path) == 2 * LANES
    for damaged in (b"", whole[:100], whole[:-9] + b"\xff" * 9):
        file.write_bytes(damaged)
        assert doubled(tmp_path) == 2 * LANES and file.read_bytes() == whole
    assert doubled(file) == 2 * LANES  # no folder can be made under a file


def test_the_plainest_processor_gives_the_same_values(tmp_path):
    """It gets the other number of lanes too. Only the generated code is affected, and not Numba's."""
    script = (
        "from phaselife.engine.vector import processor\n"
        "processor.processor(); processor.processor = lambda: ('generic', '')\n"
        f"processor.lanes = lambda: {12 - LANES}\n"
        "import numpy, support; from phaselife.engine.life.valuation import value_policies\n"
        "policies = support.policies_of('table_pension', numpy.linspace(30, 80, 200))\n"
        "found = value_policies(policies, support.PAPER_MODEL)\n"
        "print(found.fast_path.policies, float(found.values.sum()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True, check=True
    )
    count, total = done.stdout.split()
    here = value_policies(policies_of("table_pension", np.linspace(30, 80, 200)), PAPER_MODEL, exact=True)
    assert (int(count), float(total)) == (200, pytest.approx(here.values.sum(), rel=1e-9))


def test_the_code_is_not_tied_to_one_processor():
    code = Code()
    coefficients.write_coefficients(code, plan_of(BASIS.product("table_pension")), FINE, True)
    assert "llvm.masked.gather" in code.text() and "x86" not in code.text()
