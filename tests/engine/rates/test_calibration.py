import datetime
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaselife.data import CurveOptions, InputError, read_curve
from phaselife.engine.rates import Curve, FitSettings, RateModel, TimeScale, calibrate, starts, vasicek
from phaselife.engine.rates.chain import Chain, Problem
from phaselife.engine.rates.em import Likelihood, accelerated_em
from phaselife.engine.rates.fit import fit_dimension
from phaselife.engine.rates.refine import YieldErrors
from phaselife.engine.rates.settings import problem_of
from support import CURVE_2003, curve_of, reference, shared


@pytest.mark.parametrize("steps", [1, 10, 100])
def test_em_equals_matrixdist(steps):
    for case in reference("matrixdist")["cases"].values():
        matrix, expected = np.array(case["start"]["S"]), case["after_steps"][str(steps)]
        moves = np.column_stack([matrix - np.diag(np.diag(matrix)), -matrix.sum(axis=1)])
        problem = Problem(CURVE_2003, 0.0, np.full(moves.shape, 1e9), True, True)
        chain, value = Likelihood(problem, interval=False).step(
            Chain(np.array(case["start"]["alpha"], float), moves), steps
        )
        assert chain.moves[:, :-1] - np.diag(chain.moves.sum(axis=1)) == pytest.approx(
            np.array(expected["S"]), abs=1e-9
        )
        assert chain.initial == pytest.approx(expected["alpha"], abs=1e-9)
        assert value == pytest.approx(expected["loglik"], abs=1e-9)


@given(st.integers(0, 1000), st.integers(1, 18), st.sampled_from(["coxian", "general"]), st.booleans())
def test_em_never_lowers_the_likelihood_and_keeps_the_generator_valid(seed, size, structure, interval):
    random = np.random.default_rng(seed)
    maturities = np.cumsum(random.choice([0.25, 1, 1, 3], 15))
    curve = Curve(maturities, np.exp(-np.cumsum(random.uniform(-0.01, 0.06, 15) * np.diff(maturities, prepend=0))))
    settings = FitSettings(structure=structure, initial="estimated", seed=seed)
    problem = problem_of(settings, curve, size)
    likelihood, chain = Likelihood(problem, interval), starts.fresh(problem, settings, 0)
    values = [likelihood.step(chain, steps)[1] for steps in range(8)]
    fast = accelerated_em(likelihood, chain, cycles=5)
    assert np.diff(values).min() > -1e-12
    assert np.diff([value for _, value in fast.history]).min() > -1e-12
    assert fast.chain.moves.min() >= 0
    assert not fast.chain.moves[problem.ceiling == 0].any()
    model, weights = fast.chain.model(curve, problem.rho), curve.weights()
    survival = model.survival(np.append(0, maturities))
    seen = -np.diff(survival) if interval else model.density(maturities - np.diff(maturities, prepend=0) / 2)
    assert fast.history[-1][1] == pytest.approx(weights @ np.log(np.append(seen, survival[-1])), abs=1e-9)


@pytest.mark.parametrize("scale", [None, "gompertz", "weibull"])
def test_the_jacobian_matches_differences(scale):
    settings = FitSettings(structure="general", initial="estimated", time_scale=scale)
    problem = problem_of(settings, CURVE_2003, 3)
    errors = YieldErrors(problem, starts.fresh(problem, settings, 0))
    steps = 1e-6 * np.eye(len(errors.start))
    numeric = np.array([errors(errors.start + step)[0] - errors(errors.start - step)[0] for step in steps]).T / 2e-6
    assert errors(errors.start)[1] == pytest.approx(numeric, rel=1e-4, abs=1e-4)


# The best restricted log-likelihoods known for p = 2 to 5, less 1e-4, and those in the paper for 10 and 15.
@pytest.mark.parametrize(
    ("size", "least"), [(2, -3.1803), (3, -3.168806), (4, -3.166752), (5, -3.166013), (10, -3.165002), (15, -3.164654)]
)
@pytest.mark.slow
def test_the_restricted_fits_of_2003(size, least):
    found = calibrate(CURVE_2003, FitSettings((size,), "paper", rates_up_to=0.1))
    assert found.selected.log_likelihood > least
    assert found.model.rates == pytest.approx(np.arange(1, size + 1) / (10 * size))
    assert [stage.name for stage in found.selected.stages] == ["em"]
    assert not len(found.model.shift.knots)


@pytest.mark.parametrize("date", ["2020-04-30", "2020-12-31", "2023-12-31"])
def test_the_hardest_danish_months(date):
    options = CurveOptions(date=datetime.date.fromisoformat(date))
    curve = read_curve(shared("files/eiopa/denmark_with_va_monthly.csv"), options).curve
    found = calibrate(curve, FitSettings((10, 20)))
    assert found.candidates[0].rms_bp <= 2.3
    assert found.candidates[1].rms_bp <= 0.85
    assert found.model.prices(curve.maturities) == pytest.approx(curve.prices, abs=1e-10)
    assert found.model.rates.min() >= -curve.rho


def test_the_grid_is_monotone_and_the_same_on_any_threads():
    settings = FitSettings((1, 2, 3, 4, 6, 8), seed=5)
    one, three = (calibrate(CURVE_2003, settings, threads) for threads in (1, 3))
    errors = [each.rms_bp for each in one.candidates]
    assert errors == sorted(errors, reverse=True) == [each.rms_bp for each in three.candidates]
    assert np.array_equal(one.model.generator, three.model.generator)
    assert one.selected.dimension == 3
    assert one.selected.rms_bp == pytest.approx(one.selected.stages[-1].history[-1][1], rel=1e-6)


def test_outside_the_tolerance_the_best_is_taken_with_a_warning():
    found = calibrate(CURVE_2003, FitSettings((1, 2), tolerance_bp=0.01))
    assert found.selected.dimension == 2
    assert "No dimension is within" in found.warnings[0]


def test_an_earlier_model_is_a_start():
    earlier = calibrate(CURVE_2003, FitSettings((12, 15, 20), restarts=8)).candidates[-1]
    assert fit_dimension(CURVE_2003, 20, FitSettings(restarts=1), earlier.model).rms_bp <= earlier.rms_bp * 1.001


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize(
    "curve",
    [
        curve_of([0.03] * 30),
        curve_of([0.0] * 30),
        curve_of(0.02 + 0.04 * np.exp(-np.arange(30) / 9)),
        curve_of([0.01, 0.02, 0.025], [1, 5, 10]),
        curve_of(-0.002 - 0.008 * np.exp(-np.arange(30) / 9)),
        curve_of(0.25 - 0.05 * np.exp(-np.arange(60) / 9)),
        curve_of([0, 0.01, 0.011, 0.013, 0.02, 0.03], [0, 0.25, 0.5, 1, 7, 30]),
        Curve.from_function(vasicek(0.01, 0.04, 0.2, 0.01), range(1, 61)),
    ],
    ids=["flat", "zero", "inverted", "three points", "negative", "25 percent", "irregular", "vasicek"],
)
def test_awkward_curves_fit(curve, method):
    found = calibrate(curve, FitSettings((2, 4), method, restarts=2))
    assert np.isfinite(found.selected.log_likelihood)
    if method == "refined":
        assert not found.warnings
        assert found.model.prices(curve.maturities) == pytest.approx(curve.prices, rel=1e-10)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("scale", [TimeScale("gompertz", 0.015), TimeScale("weibull", 1.2)])
def test_a_time_scale_is_recovered(scale, method):
    truth = replace(RateModel.flat(0.02), time_scale=scale)
    curve = Curve.from_function(truth.prices, range(1, 121))
    found = calibrate(curve, FitSettings((1,), method, time_scale=scale.kind))
    assert found.model.time_scale.beta == pytest.approx(scale.beta, rel=1e-5 if method == "refined" else 0.01)


def test_an_initial_distribution_is_recovered():
    truth = RateModel([0.01, 0.06], np.zeros((2, 2)), [0.3, 0.7])
    settings = FitSettings(rates=(0.01, 0.06), initial="estimated")
    assert calibrate(Curve.from_function(truth.prices, range(1, 41)), settings).model.initial == pytest.approx(
        [0.3, 0.7], abs=1e-3
    )


@pytest.mark.parametrize(
    "bad", [{"dimensions": (0,)}, {"dimensions": (65,)}, {"volatility": 0.01}, {"rates": (2.5, 5.0)}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError):
        FitSettings(**bad)
