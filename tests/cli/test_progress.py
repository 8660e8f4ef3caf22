"""The estimate of the time left, on a clock that the test moves."""

from types import SimpleNamespace

from phaselife.cli import output
from phaselife.engine.progress import COMPILING, report_progress


def test_the_estimate_leaves_out_the_first_piece_and_compiling(monkeypatch, capsys):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(output, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with output.working():
        for clock.now, compiling, done in [(0, 0, 0), (60, 0, 100), (100, 30, 200), (200, 30, 0), (210, 30, 100)]:
            monkeypatch.setattr(COMPILING, "seconds", compiling)
            report_progress("Valuing", done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        "Valuing: 0 of 1,000",
        "Valuing: 100 of 1,000",
        "Valuing: 200 of 1,000, 10 a second, 80 s left",
        "Valuing: 0 of 1,000",
        "Valuing: 100 of 1,000",
    ]
