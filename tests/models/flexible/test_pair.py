"""The pair copula: its basis against pyvinecopulib, its kernels against twins, and its sampler."""

import itertools

import joint
import numpy as np
import pytest
import pyvinecopulib as pv
import tape
from joint import LIMIT, STARTS, STEP, worst_z
from scipy import stats

from rotcop_cli.copulas.ranges import Ranges, up_to
from rotcop_cli.models.flexible import basis, checkerboard, rank_noise, rungs, table
from rotcop_cli.models.flexible.by_draw import LogDensities
from rotcop_cli.models.flexible.prior import COMPONENTS, PART, FlexiblePrior
from rotcop_cli.models.flexible.sampler import PairSampler, Problem
from rotcop_cli.models.persistent import latent
from rotcop_cli.models.persistent.latent_sampler import HISTORY, lines_between

PRIOR = FlexiblePrior(3)
SERIES = PRIOR.series(len(joint.SIZES), np.array([[1.0], [3], [0], [2], [7]]))
ROTATIONS = {
    "clayton": {"00": 0, "01": 270, "10": 90, "11": 180},
    "gumbel": {"00": 180, "01": 90, "10": 270, "11": 0},
}


def points(u):
    return Ranges(u[:, 0], u[:, 0]), Ranges(u[:, 1], u[:, 1])


def reference(name, rung):
    c = COMPONENTS.index(name)
    (*corner, form), parameter = name.split(), basis.COMPONENTS[c].rungs[rung]
    values = np.array([[parameter], [4]] if form == "student" else [[parameter]])
    rotation = ROTATIONS[form][corner[0]] if corner else 0
    return basis.FIRST[c] + rung, pv.Bicop(getattr(pv.families, form), rotation, values)


KNOWN = [
    (name, rung)
    for name in COMPONENTS
    if "lopsided" not in name
    for rung in ((2, 6) if " " in name else (15, 26))
]


@pytest.mark.parametrize(("name", "rung"), KNOWN)
def test_points_and_ties_have_the_likelihood_of_pyvinecopulib(name, rung):
    index, copula = reference(name, rung)
    lower, upper = np.sort(np.random.default_rng(0).uniform(0.02, 0.98, (2, 40, 2)), axis=0)
    lower[:5, 0], upper[5:10, 1], lower[8:12, 1] = 0, 1, 0
    for types in ("cc", "cd", "dc", "dd"):
        tied = np.array([letter == "d" for letter in types])
        top = np.where(tied, upper, upper.clip(max=0.99))
        bottom = np.where(tied, lower, top)
        theirs = copula.with_var_types(list(types)).pdf(np.hstack([top, bottom]))
        ours = basis.densities(*map(Ranges, bottom.T, top.T))[index]
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)
    q, _ = checkerboard.concordance()
    assert q[index, index] == pytest.approx(copula.tau, abs=5e-4)
    np.testing.assert_allclose(basis.TAILS[index], np.ravel(copula.taildep), atol=1e-6)


def test_every_basis_copula_has_uniform_margins_and_the_derivatives_of_its_cdf():
    u, h = np.random.default_rng(1).uniform(0.05, 0.95, (30, 2)), 2e-5
    (a, b), whole = points(u), Ranges(np.full(30, 1e-12), np.full(30, 1 - 1e-12))
    near_a, near_b = (Ranges(x - h, x + h) for x in u.T)
    for both in ((a, whole), (whole, b), (up_to(u[:, 0]), whole)):
        np.testing.assert_allclose(basis.densities(*both), 1, atol=1e-6)
    for both in ((near_a, b), (a, near_b), (near_a, near_b)):
        np.testing.assert_allclose(basis.densities(*both), basis.densities(a, b), 1e-3, 1e-4)


def test_log_densities_by_draw_match_the_whole_basis():
    rng, logs, expected = np.random.default_rng(0), LogDensities(50, 70), np.zeros((50, 70))
    for rows, spread in ((np.arange(70), 0.3), (np.arange(1, 70, 2), 5), (np.arange(0), 1)):
        pi, strength = rng.dirichlet(np.full(len(PART), 0.3), 50), rng.normal(1, spread, (50, 5))
        u, v = points(rng.random((len(rows), 2)))
        u = Ranges(np.where(rows % 3, u.lower, 0), u.upper)
        logs.add(pi, strength, rows, u, v)
        ladders = on_ladders(pi, basis.places(strength)[:, PART])
        expected[:, rows] += np.log(ladders @ basis.densities(u, v))
    np.testing.assert_allclose(logs.total(), expected, atol=1e-5)


def weights_at(position):
    value = joint.latent_series(SERIES, position[: -len(PART)]).T
    pi, strength = PRIOR.parts(value)
    return basis.weights(pi[:, PART] * PRIOR.shares(position[-len(PART) :]), strength)


def log_likelihood(position, densities):
    return np.log(np.sum(weights_at(position)[STEP] * densities.T, axis=1)).sum()


def on_ladders(pi, place):
    """(T, SIZE), from each component's weight and place. Past its ends, a ladder runs straight."""
    out = np.zeros((len(pi), basis.SIZE))
    for t, c in np.ndindex(pi.shape):
        rung = int(np.clip(place[t, c], 0, len(basis.COMPONENTS[c].rungs) - 2))
        up = place[t, c] - rung
        out[t, basis.FIRST[c] + rung :][:2] = pi[t, c] * (1 - up), pi[t, c] * up
    return out


@pytest.mark.parametrize("sizes", [joint.SIZES, np.arange(19) * 5 % 85], ids=["few", "many"])
def test_the_likelihood_and_its_rounded_gradient_match_their_twins(sizes, monkeypatch):
    """Of the many steps, one has no rows and follows a group in which its lane had some."""
    monkeypatch.setattr(rungs, "MANY_ROWS", 200)
    series, step = (
        PRIOR.series(len(sizes), sizes[:, None] % 5.0),
        np.arange(len(sizes)).repeat(sizes),
    )
    both = points(np.random.default_rng(0).uniform(0.05, 0.95, (len(step), 2)))
    problem = Problem(PRIOR, series, table.tabulate([both], np.r_[0, sizes.cumsum()]), power=0.7)
    sampler, densities = PairSampler(problem, np.random.default_rng(1)), basis.densities(*both)
    tape.start_at(sampler, sampler.path.position.flat, 0.0)

    def parts(position):
        pi, strength = PRIOR.parts(joint.latent_series(series, position[: -len(PART)]).T)
        return pi[:, PART] * PRIOR.shares(position[-len(PART) :]), basis.places(strength)[:, PART]

    pi, here = parts(sampler.path.position.flat)
    h = rungs.ROUNDED * min(1, 200 / (0.7 * len(step))) ** 0.5
    rise = (on_ladders(pi, here + h) - on_ladders(pi, here - h)) / (2 * h)
    assert (abs(here - here.round()) < h).any()

    def rounded(position):
        """Its slope in a place is the mean over the places near by."""
        pi, place = parts(position)
        weights = on_ladders(pi, here) + rise * (place - here).repeat(np.diff(basis.FIRST), axis=1)
        return 0.7 * np.log(np.sum(weights[step] * densities.T, axis=1)).sum()

    np.testing.assert_allclose(*tape.force_and_twin(sampler, rounded), atol=1e-3)
    shifts = h * np.linspace(-0.9995, 0.9995, 2000)
    near = np.mean([on_ladders(pi, here + x) for x in shifts], axis=0)
    smooth, own = (np.sum(x[step] * densities.T, axis=1) for x in (near, on_ladders(pi, here)))
    assert sampler.path.tape.rounding[0] == pytest.approx(0.7 * np.sum(smooth / own - 1), rel=0.01)
    sampler.advance(1)
    expected = rounded(sampler.path.position.flat)  # with a step of 0, the series stay as they are
    assert sampler.path.log_likelihood[0] == pytest.approx(expected, abs=1e-4)


def draw_rows(rng, weights):
    """Each from one basis copula."""
    index = (rng.random((len(STEP), 1)) > weights.cumsum(axis=1)[STEP]).sum(axis=1)
    which = np.searchsorted(basis.FIRST, index, "right") - 1
    u, target = rng.random((2, len(STEP)))
    v = np.empty_like(u)
    for c in set(which.tolist()):  # invert the h-function by bisection
        own, component = which == c, basis.COMPONENTS[c]
        rung, low, high = component.rungs[index[own] - basis.FIRST[c]], 0.0, 1.0
        for _ in range(22):
            middle = np.full(own.sum(), (low + high) / 2)
            below = component.shape(u[own], middle, rung, True, False) < target[own]
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        u[own], v[own] = (
            1 - x if flip else x
            for x, flip in zip((u[own], middle), component.reflect, strict=True)
        )
    return np.column_stack([u, v])


@pytest.mark.parametrize("count", [250, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_joint_distribution_is_kept_under_a_wrong_surrogate(count):
    def statistics(position, densities):
        weights, constants = weights_at(position), position[-len(PART) :]
        return joint.flat(
            log_likelihood(position, densities), weights @ basis.TAILS, constants, constants**2,
            np.add.reduceat(weights, basis.FIRST[:-1], axis=1).sum(axis=0),
            joint.latent_statistics(SERIES, position),
        )  # fmt: skip

    def replicate(rng):
        position = rng.standard_normal(latent.dimension(SERIES))
        both = points(draw_rows(rng, weights_at(position)))
        exact, densities = table.tabulate([both], STARTS), basis.densities(*both)
        sampler = PairSampler(Problem(PRIOR, SERIES, exact), rng)
        sampler.terms = sampler.terms._replace(merged=exact._replace(values=exact.values**0.8))
        tape.start_at(sampler, position, 0.12)
        sampler.path.careful[0] = 0.2
        sampler.advance(8)
        return statistics(sampler.path.position.flat, densities) - statistics(position, densities)

    assert worst_z(replicate, count) < LIMIT


def test_a_chain_moves_on_where_its_usual_steps_diverge():
    both = points(reference("11 gumbel", 3)[1].sample(len(STEP), seeds=[1]))
    problem = Problem(PRIOR, SERIES, table.tabulate([both], STARTS))
    sampler = PairSampler(problem, np.random.default_rng(0))
    sampler.path.step[0] = 0.8  # about four times what a warm-up would choose
    sampler.advance(1000)
    assert 20 < sampler.path.accepted[0] < 100


def test_a_chain_that_arrives_late_in_the_warm_up_leaves_no_trace_in_the_mass():
    both = points(reference("11 gumbel", 3)[1].sample(len(STEP), seeds=[1]))
    problem = Problem(PRIOR, SERIES, table.tabulate([both], STARTS))
    *_, before, last, warmup = PairSampler.adaptation_windows(PairSampler.warmup)

    def spread(astray):
        samplers = [PairSampler(problem, np.random.default_rng(seed)) for seed in range(2)]
        for done, sampler in itertools.product(range(1, last + 1), samplers):
            sampler.advance(1)
            sampler.adapt(done, warmup)
        samplers[0].history[lines_between(last - HISTORY, astray, warmup)] += 3
        PairSampler.adapt_jointly(samplers, last, warmup)
        return samplers[0].learned()["spread"]

    assert before > warmup / 2
    np.testing.assert_array_equal(spread(astray=before), spread(astray=0))
    assert abs(np.log(spread(astray=before + 4) / spread(astray=0))).max() > 0.3


def test_rank_noise_mends_most_of_what_face_values_miss():
    """Of 20 rows, the chance that the top in one variable is the top in the other."""
    (index, copula), n = reference("gaussian", 24), 20
    ranks = stats.rankdata(copula.sample(20_000 * n, seeds=[1]).reshape(-1, n, 2), axis=1)
    seen = np.mean((ranks == n).all(axis=2)) * n * n
    u = np.vstack([[n, n], *ranks[:50]]) / (n + 1)
    nodes = rank_noise.nodes(*points(u), np.full((2, len(u)), n), np.zeros(len(u), int))
    smoothed = np.mean([basis.densities(a[:1], b[:1])[index, 0] for a, b in nodes])
    at_face_value = basis.densities(*points(u[:1]))[index, 0]
    assert abs(smoothed - seen) < abs(at_face_value - seen) / 2
