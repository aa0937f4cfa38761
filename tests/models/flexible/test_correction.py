"""The correction to a pair's shape: its parts against slow twins, and whole fits against truths."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import optimize, stats

import rotcop_cli
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.models.flexible import checkerboard
from rotcop_cli.models.flexible.correction import laplace, prior, tilt
from rotcop_cli.models.flexible.correction.draws import Coefficients, base_masses
from rotcop_cli.models.flexible.correction.likelihood import StepLikelihood
from rotcop_cli.store.run import StoredRun

NODES = checkerboard.nodes(prior.CELLS)
CURVES = prior.standard_curves()
SHAPE = (prior.FEATURES,)


def gaussian_masses(z):
    weights = STANDARD.weights(np.eye(19)[:1], np.full((1, 5), z))[0]
    return base_masses(STANDARD, weights, prior.CELLS)


def rows_from(masses, count, rng, zeros=0.0):
    """Rows as points, but for those of the first variable below `zeros`, which are tied."""
    i, j = np.divmod(rng.choice(masses.size, count, p=masses.ravel() / masses.sum()), len(masses))
    u, v = (rng.uniform(NODES[k], NODES[k + 1]) for k in (i, j))
    return Ranges(np.where(u < zeros, 0, u), np.maximum(u, zeros)), Ranges(v, v)


def likelihood_of(base, rows):
    return StepLikelihood(base, CURVES, [rows], rows)


def test_a_tilt_equals_plain_proportional_fitting():
    base, b = gaussian_masses(0.8), np.random.default_rng(0).normal(0, 0.05, SHAPE)
    slow, widths = base * np.exp(np.einsum("if,jf,f->ij", *CURVES, b)), np.diff(NODES)
    for _ in range(500):
        slow *= (widths / slow.sum(axis=1))[:, None]
        slow *= widths / slow.sum(axis=0)
    np.testing.assert_allclose(tilt.tilted(base, CURVES, b[None])[0], slow, rtol=1e-4)


def test_a_grids_cdf_and_tau_equal_plain_sums():
    b = np.random.default_rng(0).normal(0, 0.05, (3, *SHAPE))
    masses = tilt.tilted(gaussian_masses(0.8), CURVES, b)
    cdf = np.pad(masses.astype(float).cumsum(1).cumsum(2), [(0, 0), (1, 0), (1, 0)])
    np.testing.assert_allclose(checkerboard.cdf_of(masses), cdf, rtol=1e-12)
    corners = cdf[:, 1:, 1:] + cdf[:, 1:, :-1] + cdf[:, :-1, 1:] + cdf[:, :-1, :-1]
    tau = np.sum(masses * corners, axis=(1, 2)) - 1
    np.testing.assert_allclose(checkerboard.tau_of(masses), tau, atol=1e-5)


@pytest.mark.parametrize("zeros", [0, 0.5])
def test_the_score_is_the_gradient_and_the_information_its_variance(zeros):
    rng = np.random.default_rng(1)
    base, b = gaussian_masses(0.4), rng.normal(0, 0.03, SHAPE)
    masses = tilt.tilted(base, CURVES, b[None])[0]
    step = likelihood_of(base, rows_from(masses, 20_000, rng, zeros))
    score, information = step.score(masses), step.information(masses)
    for direction in rng.normal(0, 2e-3, (3, *SHAPE)):
        both = tilt.tilted(base, CURVES, b + np.outer([1, -1], direction))
        up, down = map(step.log_likelihood, both.astype(float))
        assert (up - down) / 2 == pytest.approx(score @ direction, abs=0.05)

    rows = likelihood_of(masses, rows_from(masses, 20_000, rng, zeros))
    variance = np.sum(rows.row_scores(prior.MOVING) ** 2, axis=0)
    np.testing.assert_allclose(information.diagonal()[prior.MOVING], variance, rtol=0.2)


def small_problem(rng, steps=5, rows=400):
    base, b = gaussian_masses(0.3), np.zeros(SHAPE)
    b[prior.CURVES] = 0.3
    truth = tilt.tilted(base, CURVES, b[None])[0]
    likelihoods = {t: likelihood_of(base, rows_from(truth, rows, rng)) for t in range(steps)}
    regressors = np.array([prior.regressors(4, t, np.zeros(0)) for t in range(steps)])
    return laplace.Problem(likelihoods, regressors, 0.5)


def plain_expansion(problem, masses):
    """The gradient and the information, from each step's dense map from x to its coefficients."""
    gradient, information, same = 0, 0, np.eye(prior.FEATURES)
    for step, line, mass in zip(problem.steps, problem.design, masses, strict=True):
        score, own = step.score(mass), step.information(mass)
        jacobian = np.hstack([same, np.kron(line, same[:, prior.MOVING])])
        gradient += problem.worth * score @ jacobian
        information += problem.worth * jacobian.T @ own @ jacobian
    return gradient, information


def test_the_marginal_likelihood_is_that_of_a_normal_model():
    problem, scales = small_problem(np.random.default_rng(2)), prior.Scales(-2, -3, -2.5, -1, 0.5)
    zero = np.zeros(problem.size)
    found = problem.expansion(zero, problem.masses(zero))
    slope, information = plain_expansion(problem, problem.masses(zero))
    sd, moving = problem.sd(scales), len(prior.MOVING)
    correlation, recent = np.eye(problem.size), slice(-5 * moving, None)
    lags = abs(np.subtract.outer(range(5), range(5)))
    correlation[recent, recent] = np.kron(scales.persistence**lags, np.eye(moving))
    covariance = sd[:, None] * correlation * sd
    widened = np.eye(problem.size) + covariance @ information
    true_mean = np.linalg.solve(widened, covariance @ slope)
    mean, root, evidence = problem.normal(found, scales)
    np.testing.assert_allclose(mean, true_mean, atol=1e-8)
    np.testing.assert_allclose(found.information.times(mean), information @ mean, atol=1e-8)
    spread = sd[:, None] * root.solve_transposed(np.eye(problem.size))
    np.testing.assert_allclose(spread @ spread.T, np.linalg.solve(widened, covariance), atol=1e-8)
    quadratic = mean @ np.linalg.solve(covariance, mean)
    assert problem.log_prior(mean, scales) == pytest.approx(-quadratic / 2)
    assert evidence == pytest.approx((slope @ true_mean - np.linalg.slogdet(widened)[1]) / 2)


def test_newtons_method_ends_where_no_direction_climbs():
    problem, scales = small_problem(np.random.default_rng(3)), prior.SCALES_MEAN
    sd, zero = problem.sd(scales), np.zeros(problem.size)
    mode, _ = problem.mode(zero, problem.expansion(zero, problem.masses(zero)), scales)

    def loss(x):
        return -problem.log_prior(x, scales) - problem.log_likelihood(problem.masses(x))

    assert loss(mode) < loss(zero) - 10
    for direction in [mode, *sd * np.random.default_rng(0).normal(size=(2, problem.size))]:
        best = optimize.minimize_scalar(lambda a, d=direction: loss(mode + a * d), (-0.1, 0.1))
        assert best.fun > loss(mode) - 0.05


def test_a_long_record_shares_its_autoregression_among_neighbouring_steps():
    assert prior.spans(48).tolist() == list(range(48))
    assert np.bincount(prior.spans(100)).tolist() == [1] + [3] * 33
    recent, nothing = np.ones((2000, 34, 1)), np.zeros(0)
    stored = Coefficients(*[nothing] * 4, recent, prior.spans(100), np.ones(1), 0.6, 1.0)
    future = stored.future(np.random.default_rng(0))
    ahead = np.array([next(future) for _ in range(4)])[:, :, 0]
    np.testing.assert_allclose(ahead.mean(axis=1), [0.6, 0.6, 0.6, 0.36])
    np.testing.assert_allclose(ahead.var(axis=1), [0.64] * 3 + [1 - 0.36**2], rtol=0.15)


def fit(out, columns, steps=12, **settings):
    frame = pd.DataFrame(columns)
    frame["t"] = np.arange(len(frame)) * steps // len(frame)
    config = {
        "data": {"time": "t", "columns": list(columns)},
        "sampler": {"chains": 2, "draws": 100},
    }
    return rotcop_cli.fit(config, frame, out=out, settings=settings, jobs=1)


def said(results):
    return " ".join(results.summary().split())


def ring(rng, rows):
    angle = rng.uniform(0, 2 * np.pi, rows)
    return [np.cos(angle), np.sin(angle)] + 0.25 * rng.normal(size=(2, rows))


@pytest.fixture(scope="module")
def of_ring(tmp_path_factory):
    x, y = ring(np.random.default_rng(0), 4800)
    return fit(tmp_path_factory.mktemp("ring"), {"x": x, "y": y})


def test_a_ring_is_fitted_and_forecast(of_ring):
    u, v = stats.rankdata(ring(np.random.default_rng(1), 200_000), axis=1) / 200_000
    hole = np.mean((abs(u - 0.5) < 0.2) & (abs(v - 0.5) < 0.2))
    event = "x > 30%, x < 70%, y > 30%, y < 70%"
    for found in (of_ring.probability(event), of_ring.probability(event, ahead=2)):
        np.testing.assert_allclose(found["mean"], hole, atol=0.015)
    assert "weights and limiting tails are left out" in said(of_ring)
    assert "most weight" not in said(of_ring)
    assert "limiting tail coefficient" not in said(of_ring)


@pytest.mark.parametrize("step", [3, 12])
def test_density_cdf_and_simulation_are_of_one_copula(of_ring, step):
    copula, middles = of_ring.copula(step), (np.arange(200) + 0.5) / 200
    density = copula.pdf(np.stack(np.meshgrid(middles, middles, indexing="ij"), axis=-1))
    for axis in (0, 1):
        np.testing.assert_allclose(density.mean(axis).reshape(20, -1).mean(1), 1, atol=0.03)
    points, rows = np.array([[0.1, 0.3], [0.35, 0.65], [0.7, 0.4], [0.5, 1]]), copula.rvs(10**5, 0)
    integrals = [density[: round(200 * a), : round(200 * b)].sum() / 200**2 for a, b in points]
    np.testing.assert_allclose(copula.cdf(points), integrals, atol=0.003)
    np.testing.assert_allclose(
        copula.cdf(points), (rows < points[:, None]).all(2).mean(1), atol=0.005
    )


def test_the_measures_of_each_draw_are_those_of_its_rows(of_ring):
    draw = StoredRun(of_ring.paths[0]).posterior.step(5).take(np.array([17]))
    u = draw.sample(np.random.default_rng(0), np.zeros(200_000, int))
    assert draw.concordance()["tau"][0, 0] == pytest.approx(stats.kendalltau(*u.T)[0], abs=0.006)
    low = np.mean((u < 0.25).all(axis=1))
    assert draw.extremes(np.array([0.25]))[0, 0, 0, 0] / 4 == pytest.approx(low, abs=0.003)
    box = draw.probability(np.zeros(1, int), np.zeros((1, 2)), np.full((1, 2), 0.25))
    assert box[0] == pytest.approx(low, abs=0.003)


@pytest.mark.parametrize("truth", [("bb7", 2, 1), ("tawn", 0.4, 0.9, 3)], ids=str)
def test_intervals_hold_in_every_corner_of_a_foreign_copula(tmp_path, truth):
    copula = pv.Bicop(getattr(pv.families, truth[0]), 0, np.array(truth[1:], float)[:, None])
    x, y = copula.sample(7200, seeds=[1]).T
    found = fit(tmp_path, {"x": x, "y": y}, 24).table("extremes", level=0.05)
    low, across, down, high = copula.cdf(np.array([[1, 1], [1, 19], [19, 1], [19, 19]]) / 20)
    true = np.tile([low, 0.05 - across, 0.05 - down, high - 0.9], 24) / 0.05
    covered = (found.lower - 0.005 <= true) & (true <= found.upper + 0.005)
    assert covered.groupby(found.component).mean().min() >= 0.75
    assert abs(found["mean"] - true).groupby(found.component).mean().max() < 0.06


def test_the_correction_vanishes_where_the_mixture_fits_even_under_ties(tmp_path):
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 6000).T
    results = fit(tmp_path, {"x": np.maximum(x, 0), "y": y.round()})
    assert StoredRun(results.paths[0]).posterior.step(4).corrections()[0, 1] < 0.02
    assert "The components with the most weight" in said(results)


def test_a_shape_that_turns_with_the_season_is_forecast(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(7200) // 300
    x, noise = rng.normal(size=(2, len(t)))
    y = np.cos(np.pi * t / 2) * np.cos(2.5 * x) + noise
    results = fit(tmp_path, {"x": x, "y": y}, 24, **{"model.lags.period": 4})
    met = (abs(x) < stats.norm.ppf(0.7)) & (y > 0)
    found = results.probability("x > 30%, x < 70%, y > 50%", ahead=4)["mean"]
    np.testing.assert_allclose(found, [met[t % 4 == k].mean() for k in range(4)], atol=0.025)


def test_the_next_tree_sees_the_corrected_ranks(tmp_path):
    """y and z each follow a wave in x, and have nothing else in common."""
    x, a, b = np.random.default_rng(0).normal(size=(3, 3600))
    columns = {"x": x, "y": np.cos(2 * x) + a, "z": np.cos(2 * x) + b}
    fitted = StoredRun(fit(tmp_path, columns).paths[0]).posterior
    assert [edge["given"] for edge in fitted.fit.decisions["edges"]] == [[], [], [0]]
    assert all(abs(tau.mean()) < 0.04 for tau in fitted.step(0).conditional_taus().values())
    tau = np.mean([fitted.step(t).concordance()["tau"][:, 2] for t in range(12)])
    assert tau == pytest.approx(stats.kendalltau(columns["y"], columns["z"])[0], abs=0.035)


def test_findings_cover_the_later_trees(tmp_path):
    correlation = [[1, 0.7, 0.7], [0.7, 1, 0.25], [0.7, 0.25, 1]]
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 2400)
    results = fit(tmp_path, dict(zip("xyz", rows.T, strict=True)), 4)
    start = "Given x, Kendall's tau of y and z averages "
    true = 2 / np.pi * np.arcsin((0.25 - 0.49) / 0.51)
    assert float(said(results).split(start)[1].split()[0]) == pytest.approx(true, abs=0.04)


def test_nearly_perfect_dependence_is_not_blurred_by_its_ranks(tmp_path):
    rho, (a, b) = np.sin(np.pi / 2 * 0.97), np.random.default_rng(0).normal(size=(2, 1200))
    tau = fit(tmp_path, {"x": a, "y": rho * a + np.sqrt(1 - rho**2) * b}).table("tau")
    assert ((tau.lower < 0.97) & (tau.upper > 0.97)).mean() >= 0.75
