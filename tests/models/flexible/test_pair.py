"""The pair copula: its basis against pyvinecopulib, its kernels against twins, and its sampler."""

import itertools
import json

import joint
import numba
import numpy as np
import pytest
import pyvinecopulib as pv
import whitened
from joint import LIMIT, STARTS, STEP, worst_z
from scipy import stats

from rotcop_cli.copulas import basis_densities
from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.ranges import Ranges, up_to
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.kernels import basis_likelihood, basis_weights
from rotcop_cli.kernels.basis_by_draw import log_densities
from rotcop_cli.latent.sampler import HISTORY, LatentSampler, history_between
from rotcop_cli.latent.series import split
from rotcop_cli.models.flexible import checkerboard, rank_noise
from rotcop_cli.models.flexible.posterior import PairPosterior
from rotcop_cli.models.flexible.prior import FlexiblePrior, weights_and_strengths
from rotcop_cli.models.flexible.sampler import PairSampler, Problem

COMPONENTS, PART, FIRST = (
    [form.name for form in STANDARD.forms],
    STANDARD.part,
    STANDARD.first_copula,
)
TAILS = basis_densities.tails(STANDARD)
PRIOR = FlexiblePrior(3)
SERIES = PRIOR.series(len(joint.SIZES), np.array([[1.0], [3], [0], [2], [7]]))
ROTATIONS = {
    "clayton": {"00": 0, "01": 270, "10": 90, "11": 180},
    "gumbel": {"00": 180, "01": 90, "10": 270, "11": 0},
}


def densities_of(u, v):
    return basis_densities.densities(STANDARD, u, v)


def problem_of(both):
    return Problem(PairPosterior(PRIOR, SERIES, [both], STARTS))


def points(u):
    return Ranges(u[:, 0], u[:, 0]), Ranges(u[:, 1], u[:, 1])


def reference(name, point):
    c = COMPONENTS.index(name)
    (*corner, form), parameter = name.split(), STANDARD.forms[c].parameters[point]
    values = np.array([[parameter], [4]] if form == "student" else [[parameter]])
    rotation = ROTATIONS[form][corner[0]] if corner else 0
    return FIRST[c] + point, pv.Bicop(getattr(pv.families, form), rotation, values)


KNOWN = [
    (name, point)
    for name in COMPONENTS
    if "lopsided" not in name
    for point in ((2, 6) if " " in name else (15, 26))
]


@pytest.mark.parametrize(("name", "point"), KNOWN)
def test_points_and_ties_have_the_likelihood_of_pyvinecopulib(name, point):
    index, copula = reference(name, point)
    lower, upper = np.sort(np.random.default_rng(0).uniform(0.02, 0.98, (2, 40, 2)), axis=0)
    lower[:5, 0], upper[5:10, 1], lower[8:12, 1] = 0, 1, 0
    for types in ("cc", "cd", "dc", "dd"):
        tied = np.array([letter == "d" for letter in types])
        top = np.where(tied, upper, upper.clip(max=0.99))
        bottom = np.where(tied, lower, top)
        theirs = copula.with_var_types(list(types)).pdf(np.hstack([top, bottom]))
        ours = densities_of(*map(Ranges, bottom.T, top.T))[index]
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)
    vectors, values, _ = checkerboard.concordance(STANDARD)
    assert vectors[index] ** 2 @ values == pytest.approx(copula.tau, abs=5e-4)
    np.testing.assert_allclose(TAILS[index], np.ravel(copula.taildep), atol=1e-6)


def test_every_basis_copula_has_uniform_margins_and_the_derivatives_of_its_cdf():
    u, h = np.random.default_rng(1).uniform(0.05, 0.95, (30, 2)), 2e-5
    (a, b), whole = points(u), Ranges(np.full(30, 1e-12), np.full(30, 1 - 1e-12))
    near_a, near_b = (Ranges(x - h, x + h) for x in u.T)
    for both in ((a, whole), (whole, b), (up_to(u[:, 0]), whole)):
        np.testing.assert_allclose(densities_of(*both), 1, atol=1e-6)
    for both in ((near_a, b), (a, near_b), (near_a, near_b)):
        np.testing.assert_allclose(densities_of(*both), densities_of(a, b), 1e-3, 1e-4)


def test_log_densities_by_draw_match_the_whole_basis():
    rng = np.random.default_rng(0)
    for rows, spread in ((np.arange(70), 0.3), (np.arange(1, 70, 2), 5), (np.arange(0), 1)):
        pi, strength = rng.dirichlet(np.full(len(PART), 0.3), 50), rng.normal(1, spread, (50, 5))
        u, v = points(rng.random((len(rows), 2)))
        u = Ranges(np.where(rows % 3, u.lower, 0), u.upper)
        expected = np.log(on_grids(pi, STANDARD.places(strength)[:, PART]) @ densities_of(u, v))
        np.testing.assert_allclose(log_densities(STANDARD, pi, strength, u, v), expected, atol=1e-5)


def parts_at(series, position):
    """Each form's weight, and each part's strength, at every step."""
    pi, strength = weights_and_strengths(STANDARD, joint.latent_series(series, position))
    return pi[:, PART] * PRIOR.shares(STANDARD, split(series, position).constants), strength


def weights_at(position):
    return STANDARD.weights(*parts_at(SERIES, position))


def log_likelihood(position, densities):
    return np.log(np.sum(weights_at(position)[STEP] * densities.T, axis=1)).sum()


def on_grids(pi, place):
    """(T, SIZE), from each component's weight and place. Past its ends, a grid runs straight."""
    out = np.zeros((len(pi), STANDARD.size))
    for t, c in np.ndindex(pi.shape):
        point = int(np.clip(place[t, c], 0, len(STANDARD.forms[c].parameters) - 2))
        up = place[t, c] - point
        out[t, FIRST[c] + point :][:2] = pi[t, c] * (1 - up), pi[t, c] * up
    return out


def test_the_log_density_is_the_formula_of_the_docs():
    """For one step of one tied row. The forms that pyvinecopulib lacks get no weight."""
    prior = FlexiblePrior(1, log_shares=tuple(-99.0 * ("lopsided" in name) for name in COMPONENTS))
    series, row = prior.series(1), (Ranges(np.zeros(1), np.full(1, 0.3)), up_to(np.full(1, 0.2)))
    position = joint.latent_position(np.random.default_rng(0), series) / 2
    shared, normals, (level, recent) = split(series, position)
    group = [0] * 5 + [1] + [2] * 4
    x = np.array([2, 0, 0, 0, 0, 0, -0.7, -0.7, -0.7, -0.7]) + np.array([2, 1, 1])[group] * level
    x += (np.array([0.6, 0.3, 0.5]) * shared[:, 1])[group] * recent
    theta = np.exp(x[6:] + np.array([1.8, -1.8, -1.8, 1.8]) * x[5])
    place, pi = np.r_[(x[5] + 4) / 0.2, np.log1p(theta) / 0.35], np.exp(x[:5]) / np.exp(x[:5]).sum()
    odds, chance = np.exp(prior.log_shares + 2 * normals), 0
    for c, (name, k) in enumerate(zip(COMPONENTS, PART, strict=True)):
        for point in [] if "lopsided" in name else [int(place[k]), int(place[k]) + 1]:
            weight = pi[k] * odds[c] / odds[k == PART].sum() * (1 - abs(place[k] - point))
            chance += weight * reference(name, point)[1].cdf(np.array([[0.3, 0.2]]))[0]
    expected = 0.7 * np.log(chance / 0.06) - position @ position / 2
    posterior = PairPosterior(prior, series, [row], np.arange(2), worth=0.7)
    assert posterior.log_density(position) == pytest.approx(expected, abs=1e-6)
    position[0] *= -1  # a scale
    assert posterior.log_density(position) == -np.inf


def test_many_rows_narrow_only_the_prior_on_the_weights_recent_scale():
    found = [FlexiblePrior(1).series(1, rows=rows).scale_sd for rows in (500, 4000, 10**6)]
    np.testing.assert_allclose([sd[0, 1] for sd in found], [0.6, 0.3, 0.2])
    assert all(np.delete(sd, 1).tolist() == [0.6, 0.3, 0.3, 0.5, 0.5] for sd in found)


def test_a_basis_comes_back_from_json():
    assert Basis.from_json(json.loads(json.dumps(STANDARD.to_json()))) == STANDARD


def hard_sampler(sizes):
    """With ties, a covariate, the noise of ranks, dependent rows, and an arbitrary whitening."""
    series, step = (
        PRIOR.series(len(sizes), sizes[:, None] % 5.0),
        np.arange(len(sizes)).repeat(sizes),
    )
    u, v = points(np.random.default_rng(0).uniform(0.05, 0.95, (len(step), 2)))
    u = Ranges(np.where(u.lower < 0.2, 0, u.lower), np.maximum(u.upper, 0.2))
    nodes = rank_noise.nodes(u, v, np.full((2, len(step)), 30), step)
    posterior = PairPosterior(PRIOR, series, nodes, np.r_[0, sizes.cumsum()], worth=0.7)
    sampler = PairSampler(Problem(posterior), np.random.default_rng(1))
    whitened.start_at(sampler, sampler.position, 0.05)
    return posterior, sampler


# Of the many steps, one has no rows and follows a group in which its lane had some.
SIZES = pytest.mark.parametrize("sizes", [joint.SIZES, np.arange(19) * 5 % 85], ids=["few", "many"])


@SIZES
def test_the_fast_likelihood_is_that_of_the_log_density(sizes):
    posterior, sampler = hard_sampler(sizes)
    for _ in range(5):
        (position,) = sampler.positions(1, 1)
        fast = sampler.scalars["log_likelihood"] - position @ position / 2
        assert fast == pytest.approx(posterior.log_density(position), abs=1e-3)
    assert sampler.scalars["accepted"] > 1


def test_the_fast_gradient_is_that_of_the_log_density(monkeypatch):
    monkeypatch.setattr(basis_weights, "ROUNDED", 1e-5)
    posterior, sampler = hard_sampler(joint.SIZES[:3])
    np.testing.assert_allclose(
        *whitened.gradient_and_twin(sampler, posterior.log_density), atol=1e-3
    )


@pytest.mark.slow
@SIZES
def test_the_rounded_gradient_is_the_mean_of_those_near_by(sizes, monkeypatch):
    monkeypatch.setattr(basis_weights, "MANY_ROWS", 200)
    posterior, sampler = hard_sampler(sizes)
    step = np.arange(len(sizes)).repeat(sizes)
    densities = np.mean([densities_of(*node) for node in posterior.nodes], axis=0)

    def parts(position):
        pi, strength = parts_at(posterior.series_prior, position)
        return pi, STANDARD.places(strength)[:, PART]

    pi, here = parts(sampler.position)
    h = basis_weights.ROUNDED * min(1, 200 / (0.7 * len(step))) ** 0.5
    rise = (on_grids(pi, here + h) - on_grids(pi, here - h)) / (2 * h)
    assert (abs(here - here.round()) < h).any()

    def rounded(position):
        pi, place = parts(position)
        weights = on_grids(pi, here) + rise * (place - here).repeat(np.diff(FIRST), axis=1)
        return (
            0.7 * np.log(np.sum(weights[step] * densities.T, axis=1)).sum()
            - position @ position / 2
        )

    np.testing.assert_allclose(*whitened.gradient_and_twin(sampler, rounded), atol=1e-3)
    near = np.mean([on_grids(pi, here + x) for x in h * np.linspace(-0.9995, 0.9995, 2000)], axis=0)
    smooth, own = (np.sum(x[step] * densities.T, axis=1) for x in (near, on_grids(pi, here)))
    values = joint.latent_series(sampler.prior, sampler.position).copy(order="C")
    given = values, sampler.target.normals.constants, True, 0 * values, np.zeros(len(PART))
    assert SLOPES(sampler.target.likelihood, *given) == pytest.approx(
        0.7 * np.sum(smooth / own - 1), rel=0.01
    )


SLOPES = numba.njit(lambda *arguments: basis_likelihood.slopes(*arguments))


def draw_rows(rng, weights):
    """Each from one basis copula."""
    index = (rng.random((len(STEP), 1)) > weights.cumsum(axis=1)[STEP]).sum(axis=1)
    which = np.searchsorted(FIRST, index, "right") - 1
    u, target = rng.random((2, len(STEP)))
    v = np.empty_like(u)
    for c in set(which.tolist()):  # invert the h-function by bisection
        own, component = which == c, STANDARD.forms[c]
        copula = basis_densities.FAMILIES[component.family].copula
        point, low, high = np.array(component.parameters)[index[own] - FIRST[c]], 0.0, 1.0
        for _ in range(22):
            middle = np.full(own.sum(), (low + high) / 2)
            below = copula(u[own], middle, point, True, False) < target[own]
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        u[own], v[own] = (
            1 - x if flip else x
            for x, flip in zip((u[own], middle), component.reflected, strict=True)
        )
    return np.column_stack([u, v])


@pytest.mark.parametrize("count", [250, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_joint_distribution_is_kept_under_a_wrong_surrogate(count):
    def statistics(position, densities):
        weights, constants = weights_at(position), split(SERIES, position).constants
        return joint.flat(
            log_likelihood(position, densities), weights @ TAILS, constants, constants**2,
            np.add.reduceat(weights, FIRST[:-1], axis=1).sum(axis=0),
            joint.latent_statistics(SERIES, position),
        )  # fmt: skip

    def replicate(rng):
        position = joint.latent_position(rng, SERIES)
        both = points(draw_rows(rng, weights_at(position)))
        sampler, densities = PairSampler(problem_of(both), rng), densities_of(*both)
        exact = sampler.problem.table
        wrong = sampler.target.likelihood._replace(
            surrogate=exact._replace(values=exact.values**0.8)
        )
        sampler.target, sampler.scalars["exact_share"] = (
            sampler.target._replace(likelihood=wrong),
            0.2,
        )
        whitened.start_at(sampler, position, 0.12)
        sampler.advance(8)
        return statistics(sampler.position, densities) - statistics(position, densities)

    assert worst_z(replicate, count) < LIMIT


def test_a_chain_moves_on_where_its_usual_steps_diverge():
    both = points(reference("11 gumbel", 3)[1].sample(len(STEP), seeds=[1]))
    problem = problem_of(both)
    sampler = PairSampler(problem, np.random.default_rng(0))
    sampler.scalars["step_size"] = 0.8  # about four times what a warm-up would choose
    sampler.advance(1000)
    assert 20 < sampler.scalars["accepted"] < 100


def test_a_chain_that_arrives_late_in_the_warm_up_leaves_no_trace_in_the_mass():
    both = points(reference("11 gumbel", 3)[1].sample(len(STEP), seeds=[1]))
    problem = problem_of(both)
    *_, before, last, warmup = PairSampler.adaptation_windows(PairSampler.warmup)

    def spread(astray):
        samplers = [PairSampler(problem, np.random.default_rng(seed)) for seed in range(2)]
        for done, sampler in itertools.product(range(1, last + 1), samplers):
            sampler.advance(1)
            sampler.adapt(done, warmup)
        samplers[0].history[history_between(last - HISTORY, astray, warmup)] += 3
        LatentSampler.adapt_jointly(samplers, last, warmup)
        return np.sqrt(samplers[0].state.mass.diagonal)

    assert before > warmup / 2
    np.testing.assert_array_equal(spread(astray=before), spread(astray=0))
    assert abs(np.log(spread(astray=before + 4) / spread(astray=0))).max() > 0.3


def test_a_chain_in_a_worse_place_is_restarted_and_the_others_are_left_alone():
    problem = problem_of(points(reference("11 gumbel", 3)[1].sample(len(STEP), seeds=[1])))
    samplers = [PairSampler(problem, np.random.default_rng(seed)) for seed in range(3)]
    for done, sampler in itertools.product(range(1, 121), samplers):
        sampler.advance(1)
        sampler.adapt(done, 120)
    for position in samplers[1].history:
        split(samplers[1].prior, position).columns[0] *= -1  # the levels
    before = [sampler.position.copy() for sampler in samplers]
    for _ in range(2):  # a resumed fit may repeat it
        PairSampler.restart_trailing(samplers, history_between(80, 120, 120))
        assert [(s.position == x).all() for s, x in zip(samplers, before, strict=True)] == [1, 0, 1]
        assert any((samplers[1].position == before[i]).all() for i in (0, 2))


def test_rank_noise_mends_most_of_what_face_values_miss():
    """Of 20 rows, the chance that the top in one variable is the top in the other."""
    (index, copula), n = reference("gaussian", 24), 20
    ranks = stats.rankdata(copula.sample(20_000 * n, seeds=[1]).reshape(-1, n, 2), axis=1)
    seen = np.mean((ranks == n).all(axis=2)) * n * n
    u = np.vstack([[n, n], *ranks[:50]]) / (n + 1)
    nodes = rank_noise.nodes(*points(u), np.full((2, len(u)), n), np.zeros(len(u), int))
    smoothed = np.mean([densities_of(a[:1], b[:1])[index, 0] for a, b in nodes])
    at_face_value = densities_of(*points(u[:1]))[index, 0]
    assert abs(smoothed - seen) < abs(at_face_value - seen) / 2
