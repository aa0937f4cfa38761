"""Pooled, seasonal and GARCH margins, on truths that they cannot generate."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import panel_from

from rotcop_cli import InputError
from rotcop_cli.margins import check, garch, seasonal, tails
from rotcop_cli.margins.margin import Margin
from rotcop_cli.margins.scaling import DOUBT

DAYS = pd.date_range("2001-01-01", "2012-12-31")
ANGLE = 2 * np.pi * np.arange(len(DAYS)) / 365.25
DRY = 0.55 + 0.25 * np.cos(ANGLE)


def weather(seed=0):
    """Rain with a dry season, and a skewed temperature that warms by 2 degrees; independent."""
    rng = np.random.default_rng(seed)
    rain = (rng.random(len(DAYS)) > DRY) * (rng.gamma(0.8, 6, len(DAYS)) + 0.05)
    level = 10 - 9 * np.cos(ANGLE) + 2 * ANGLE / ANGLE[-1]
    temp = level + (3 + np.cos(ANGLE)) * stats.skewnorm(3).rvs(len(DAYS), rng)
    return pd.DataFrame({"date": DAYS, "rain": rain.round(1), "temp": temp.round(1)})


def returns(rows=2500, seed=0):
    rng, variance, found = np.random.default_rng(seed), np.ones(2), []
    for shock in rng.standard_t(6, (rows, 2)) / np.sqrt(1.5):
        found.append(np.sqrt(variance) * shock)
        variance = 0.03 + 0.12 * found[-1] ** 2 + 0.85 * variance
    frame = pd.DataFrame(0.01 * np.array(found), columns=["a", "b"])
    return frame.assign(date=pd.bdate_range("2001-01-01", periods=rows))


@pytest.fixture(scope="module")
def daily():
    return panel_from(weather(), time="date", period="year")


def kinds(panel):
    return [margin.scaling.name for margin in panel.margins] or ["rank"] * panel.ranked


def test_auto_picks_from_the_structure_and_says_why(daily):
    frame = weather()[:600]
    stations = frame.assign(date=np.arange(600) // 30, station=np.arange(600) % 30)
    mixed = returns(600).assign(b=frame.temp)
    few = stations.assign(date=np.arange(600) // 3, station=np.arange(600) % 3)
    for panel, expected, why in [
        (daily, ["seasonal"] * 2, "successive times"),
        (panel_from(frame[["rain", "temp"]]), ["pooled"] * 2, "no time"),
        (panel_from(stations, time="date", unit="station"), ["rank"], "cross-section"),
        (panel_from(few, time="date", unit="station"), ["seasonal"] * 2, "successive times"),
        (panel_from(returns(600), time="date"), ["garch"] * 2, "volatility"),
        (panel_from(mixed, time="date"), ["garch", "seasonal"], "garch for a"),
        (panel_from(frame[:12], time="date", period="month"), ["rank"], "too few"),
    ]:
        assert kinds(panel) == expected
        assert any(line.startswith("margins: ") and why in line for line in panel.describe())


def test_a_shared_season_is_no_dependence(daily):
    frame = weather().assign(rain=weather(1).temp)
    assert stats.kendalltau(frame.rain, frame.temp)[0] > 0.6
    assert abs(stats.kendalltau(*panel_from(frame, time="date", period="year").u.T)[0]) < 0.025
    assert not daily.account.warnings


def test_a_dry_day_is_a_range_that_follows_the_season(daily):
    dry = daily.values[:, 0] == 0
    truth = DRY[(daily.times - daily.times.min()) // 86_400]
    assert (daily.ranges[0, dry, 0] == 0).all()
    assert abs(daily.ranges[1, dry, 0] - truth[dry]).mean() < 0.03
    rain = daily.margins[0].on(daily.occasions, DOUBT[:5])
    made = rain.ppf(np.random.default_rng(0).random((5, len(dry))))
    assert made.min() == 0
    assert np.mean(made == 0) == pytest.approx(dry.mean(), abs=0.02)


def test_a_threshold_on_a_rounded_value_counts_it_on_the_right_side():
    panel = panel_from(weather()[["rain", "temp"]].round())
    on, rain = panel.margins[0].on(panel.occasions[:1]), panel.values[:, 0]
    for x in (0, 1, 1.5, 4):
        assert on.cdf(x, True).mean() == pytest.approx(np.mean(rain <= x), abs=0.001)
        assert on.cdf(x, False).mean() == pytest.approx(np.mean(rain < x), abs=0.001)


def test_quantiles_invert_the_cdf_and_reach_beyond_the_data():
    rng = np.random.default_rng(0)
    panel = panel_from(pd.DataFrame({"x": rng.lognormal(0, 0.6, 2000), "y": rng.normal(size=2000)}))
    u = np.array([0.003, 0.2, 0.5, 0.97, 0.9999, 0.999999])
    for margin, values in zip(panel.margins, panel.values.T, strict=True):
        on = margin.on(panel.occasions[:1], DOUBT)
        np.testing.assert_allclose(on.cdf(on.ppf(u)), np.tile(u, (200, 1)), rtol=1e-6)
        assert on.ppf(u)[:, -1].mean() > values.max()
    lower, upper = np.quantile(
        panel.margins[0].on(panel.occasions[:1], DOUBT).ppf(u), [0.025, 0.975], 0
    )
    truth = stats.lognorm(0.6).ppf(u)
    assert ((lower < truth) & (truth < upper))[1:5].all()


def test_values_below_limits_that_differ_keep_their_ranges():
    rng = np.random.default_rng(0)
    x, limit = rng.lognormal(size=1500), rng.choice([0.4, 1.0], 1500)
    texts = np.where(x < limit, np.char.add("<", limit.astype(str)), x.astype(str))
    panel = panel_from(pd.DataFrame({"x": texts, "y": rng.random(1500)}))
    for value in (0.4, 1.0):
        own = (panel.values[:, 0] == value) & (panel.side[:, 0] < 0)
        expected = np.tile([[0], [stats.lognorm(1).cdf(value)]], own.sum())
        np.testing.assert_allclose(panel.ranges[:, own, 0], expected, atol=0.03)


def test_the_working_likelihood_has_the_gradient_of_a_plain_twin():
    def twin(y, side, level, log_spread, skew, log_lightness):
        def z(x):
            return np.sinh(
                np.exp(log_lightness) * (np.arcsinh((x - level) / np.exp(log_spread)) - skew)
            )

        if side:
            return stats.norm.logcdf(-side * z(y))
        return stats.norm.logpdf(z(y)) + np.log(
            (z(y + 1e-5) - z(y - 1e-5)) / 2e-5 * np.sqrt(2 * np.pi)
        )

    at = np.array([0.3, -0.2, 0.4, -0.1])
    for y, side in [(1.7, 0), (-0.9, 0), (0.2, -1), (1.1, 1)]:
        logs, slopes = seasonal.row_log_likelihoods(np.array([y]), np.array([side]), at[:, None])
        assert logs[0] == pytest.approx(twin(y, side, *at), abs=1e-7)
        expected = optimize.approx_fprime(at, lambda x, y=y, side=side: twin(y, side, *x), 1e-5)
        np.testing.assert_allclose(slopes[:, 0], expected, atol=1e-3)


def test_draws_of_a_tail_follow_its_posterior_on_a_grid():
    excesses = stats.genpareto(0.2, scale=3).rvs(60, np.random.default_rng(0))
    scale, shape = np.meshgrid(np.geomspace(1, 8, 150), np.linspace(-0.6, 0.9, 150))
    logs = stats.genpareto.logpdf(excesses, shape[..., None], 0, scale[..., None]).sum(axis=-1)
    weights = np.exp(logs - (shape / tails.SHAPE_SD) ** 2 / 2)
    draws = tails.pareto(excesses, 1, 0.9, np.random.default_rng(1))[1:]
    for found, grid in zip(draws.T, (scale, shape), strict=True):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert abs(found.mean() - mean) < 0.25 * sd
        assert found.std() == pytest.approx(sd, rel=0.2)


def test_a_few_hurricanes_raise_the_threshold():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=6000), 5 + 2 * rng.exponential(size=5)]
    panel = panel_from(pd.DataFrame({"x": x, "y": rng.random(len(x))}))
    expected = (1 - panel.margins[0].on(panel.occasions[:1], DOUBT).cdf(5.0)) * len(x)
    assert np.quantile(expected, 0.975) > 5


def test_port_piries_hundred_year_level(shared):
    frame = pd.read_csv(shared / "data/port_pirie.csv").assign(
        other=np.arange(65) % 7 + np.arange(65) / 999
    )
    panel = panel_from(frame, time="Year")
    assert "extreme value distribution of maxima" in panel.margins[0].describe()
    assert panel.margins[0].on(panel.occasions).ppf(0.99).mean() == pytest.approx(4.69, abs=0.03)


def test_minima_get_the_mirror_image():
    panel = panel_from(
        weather(), time="date", period="month", aggregate={"rain": "max", "temp": "min"}
    )
    assert "distribution of minima" in panel.margins[1].describe()
    assert stats.kstest(panel.u[:, 1], "uniform").pvalue > 0.2


def test_the_garch_benchmark(shared):
    frame = pd.read_csv(shared / "data/dem_gbp.csv").assign(t=range(1974))
    found = (
        panel_from(frame.assign(monday=frame.rate[::-1].to_numpy()), time="t").margins[0].scaling
    )
    parameters = found.parameters[0] * [found.scale[0], found.scale[0] ** 2, 1, 1]
    np.testing.assert_allclose(parameters, [-0.00619, 0.01076, 0.1531, 0.8060], rtol=0.015)


def test_the_variance_filter_matches_its_recursion():
    series = np.random.default_rng(0).normal(size=50)
    (mean, omega, alpha, beta) = (0.1, 0.05, 0.1, 0.8)
    expected = [omega + alpha + beta]
    for x in series:
        expected.append(omega + alpha * (x - mean) ** 2 + beta * expected[-1])
    np.testing.assert_allclose(garch.variances(series, [mean, omega, alpha, beta]), expected)


def test_a_volatility_sees_only_earlier_days():
    panel = panel_from(returns(), time="date")
    margin, at, shocked = panel.margins[0], panel.occasions, panel.values[:, 0].copy()
    shocked[2000] = 0.2
    before, after = (m.on(at).frame.spread[0] for m in (margin, margin.knowing(shocked, at)))
    np.testing.assert_allclose(before[:2001], after[:2001], rtol=1e-3)
    assert after[2001] > 3 * before[2001]
    np.testing.assert_allclose(margin.scaling.parameters[0, 2:], [0.12, 0.85], atol=0.05)


def test_a_stored_margin_gives_the_same_numbers(daily):
    for panel in (daily, panel_from(returns(400), time="date")):
        for margin in panel.margins:
            both = (
                m.on(panel.occasions[:9], DOUBT).ppf(0.99)
                for m in (margin, Margin.restore(margin.stored()))
            )
            np.testing.assert_array_equal(*both)


@pytest.mark.parametrize(
    ("frame", "transform", "advice"),
    [(weather, "pooled", "transform: seasonal"), (returns, "seasonal", "transform: garch")],
)
def test_the_check_catches_the_wrong_margin(frame, transform, advice):
    panel = panel_from(frame(), time="date", period="month", transform=transform)
    assert any(advice in warning for warning in panel.account.warnings)
    assert not any(count.missed for count in check.counts(panel_from(frame(), time="date")))


def test_the_check_catches_a_break():
    frame = weather()
    frame.loc[3000:, "temp"] = 10 + (frame.temp[3000:] - 10) * 0.3
    assert any("temp does not fit" in w for w in panel_from(frame, time="date").account.warnings)


@pytest.mark.slow
def test_a_trend_is_taken_out_but_a_random_walk_is_a_fault():
    rng, frame = np.random.default_rng(0), pd.DataFrame({"date": DAYS[:1000]})
    noise = rng.normal(size=(2, 1000))
    trending = frame.assign(x=noise[0] + np.arange(1000), y=noise[1] + np.arange(1000))
    panel = panel_from(trending, time="date", period="month")
    assert abs(stats.kendalltau(*panel.u.T)[0]) < 0.06
    assert not panel.account.warnings
    walking = frame.assign(x=(noise[0] + 0.3).cumsum(), y=(noise[1] + 0.3).cumsum())
    assert "data.changes" in panel_from(walking, time="date", period="month").account.warnings[0]


def test_the_level_follows_units_and_covariates():
    rng = np.random.default_rng(0)
    t, station, index = np.arange(1200) // 4, np.arange(1200) % 4, rng.normal(size=300).repeat(4)
    x, y = rng.normal(size=(2, 1200)) + 3 * station + 2 * index
    frame = pd.DataFrame({"t": t, "station": station, "index": index, "x": x, "y": y})
    panel = panel_from(frame, {"covariates": ["index"]}, time="t", unit="station")
    assert abs(stats.kendalltau(*panel.u.T)[0]) < 0.05


def test_what_no_margin_can_be_fitted_to_is_refused():
    frame = weather()[:200]
    for rows, settings, message in [
        (frame[:5], {"time": "date"}, "at least 10"),
        (frame.assign(rain=0), {"time": "date"}, "rain is constant"),
        (frame[["rain", "temp"]], {"transform": "garch"}, "one row for each time"),
    ]:
        with pytest.raises(InputError, match=message):
            panel_from(rows, **settings)
