"""Ties, limits, gaps and small steps."""

import numpy as np
import pandas as pd
import pytest
from support import write_config, write_panel

import rotcop_cli
from rotcop_cli import InputError
from rotcop_cli.config import load
from rotcop_cli.data.formats.frames import from_frame
from rotcop_cli.margins.ranks import EmpiricalMargin
from rotcop_cli.workflows.plan import read_panel


def read(kind="flexible", data=(), **columns):
    names = [name for name in columns if name != "t"]
    source = load.from_mapping(
        {"data": {"time": "t", "columns": names} | dict(data), "model": {"kind": kind}}
    )
    return read_panel(
        source.validate(), source, from_frame(pd.DataFrame({"t": 1} | columns), "rows")
    )


def test_a_tie_spans_its_ranks_and_other_values_stay_points():
    panel = read(x=[0, 0, 0, 1, 2], y=range(5))
    np.testing.assert_allclose(panel.ranges[:, :, 0].T, [[0, 0.6]] * 3 + [[4 / 6] * 2, [5 / 6] * 2])
    assert panel.data_hash != read("mixture", x=[0, 0, 0, 1, 2], y=range(5)).data_hash
    assert (
        read(x=range(5), y=range(5)).data_hash == read("mixture", x=range(5), y=range(5)).data_hash
    )


def test_limits_that_differ_between_rows():
    """By Kaplan and Meier: 3 of 5 are under 1, of which the two that are known halve at 0.5."""
    panel = read(x=["<0.5", "0.7", "< 1", "2", ">100"], y=range(5))
    np.testing.assert_allclose(
        panel.ranges[:, [0, 2, 4], 0].T, [[0, 0.3], [0, 0.6], [0.8, 1]], atol=1e-6
    )
    assert "3 values of x lie beyond a limit" in panel.describe()
    with pytest.raises(InputError, match=r"data.censored: true"):
        read("mixture", x=["<0.5", "1"], y=[1, 2])


def test_rows_with_gaps_are_kept_by_the_kind_that_can_use_them():
    columns = {"x": [1, 2, 3, None, None], "y": [1, None, 3, 4, None], "z": [5, 4, 3, 2, 1]}
    assert (len(read(**columns).u), len(read("mixture", **columns).u)) == (4, 2)
    assert sorted(read(**columns).u[:, 2]) == [0.2, 0.4, 0.6, 0.8]
    with pytest.raises(InputError, match=r"keep needs model.kind: flexible"):
        read("mixture", {"gaps": "keep"}, **columns)


def test_a_margin_gives_tied_values_back_exactly():
    sample = np.repeat([1.0, 2, 3, 4, 5], [10, 30, 20, 25, 15])
    margin = EmpiricalMargin(sample)
    np.testing.assert_array_equal(margin.ppf((np.arange(100) + 0.5) / 100), sample)
    np.testing.assert_allclose(
        margin.cdf(np.array([2, 2.5, 9])).bounds.T, [[0.1, 0.4], [0.4, 0.4], [0.85, 1]]
    )


@pytest.mark.parametrize("ranges", [False, True])
def test_the_cdf_agrees_with_a_samples_own_ranks_and_inverts_the_ppf(ranges):
    sample = np.r_[np.random.default_rng(0).normal(size=40).round(1), -3, -3, -3]
    side = -1 * (sample == -3)
    margin = EmpiricalMargin(sample, side, ranges)
    own, placed = margin.ranks(), margin.cdf(sample, side)
    np.testing.assert_allclose(placed.u, own.u, atol=1 / 43)
    np.testing.assert_allclose(placed.bounds, own.bounds, atol=1e-9 if ranges else 1 / 43)
    # Ties that are kept as ranges are atoms, with no probability between two of them.
    x = sample if ranges else np.linspace(sample.min(), sample.max(), 200)
    np.testing.assert_allclose(margin.ppf(margin.cdf(x).u), x, atol=1e-9)


def test_a_refit_ranks_its_training_rows_by_themselves(cli, tmp_path):
    """So its fit does not change with the values of the rows that are held out."""
    frame = pd.read_csv(write_panel(tmp_path / "panel.csv"))
    config = write_config(tmp_path / "c.yaml", evaluate={"holdout": {"train": 25}})
    changed = frame.assign(o3=frame.o3.where(frame.index % 40 < 25, frame.o3 + 30))
    before, after = (
        rotcop_cli.fit(config, rows, out=tmp_path / name).table().iloc[0]
        for name, rows in (("before", frame), ("after", changed))
    )
    assert before.refit_lpml == after.refit_lpml
    assert before.mse < 0.06 < after.mse


def test_small_steps_are_told_a_longer_period():
    days, x = pd.date_range("2021-01-04", periods=84), np.random.default_rng(0).random((2, 84))
    rank = {"transform": "rank"}
    three_a_day = read(t=days.repeat(3)[:84], x=x[0], y=x[1])
    assert "Set data.period: week" in three_a_day.account.warnings[0]
    assert not read(data={"transform": "none"}, t=days, x=x[0], y=x[1]).account.warnings
    with pytest.raises(InputError, match=r"Set data.period: month"):
        read(data=rank, t=days, x=x[0], y=x[1])


def test_a_sweep_across_kinds_ranks_all_on_the_same_rows(cli, tmp_path):
    frame = pd.read_csv(write_panel(tmp_path / "panel.csv", "abc")).round(0).astype({"a": object})
    frame.loc[::7, "b"], frame.loc[::9, "a"] = np.nan, "<12"
    config = write_config(tmp_path / "c.yaml", "abc", grid={"model.kind": ["mixture", "flexible"]})
    results = rotcop_cli.grid(config, frame, jobs=1)
    assert results.table("ranking")["rank"].tolist() == [1, 2]
    assert "complete rows and mid-ranks" in " ".join(results.summary().split())
