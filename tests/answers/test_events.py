import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import mixture, sample

import rotcop_cli
from rotcop_cli import InputError, copulas
from rotcop_cli.answers.prediction.events import Clause, Sum, parse
from rotcop_cli.answers.prediction.thresholds import HOLDS

COLUMNS = ["PM2.5", "wind speed, m/s", "a > 1 and b"]


def test_names_may_hold_anything():
    text = "pm2.5>=35 and 'Wind speed, m/s' < 1e1; a > 1 and b > 90 %, PM2.5 = -.5"
    assert parse(text, COLUMNS, "--event").clauses == [
        Clause(Sum((0,)), ">=", 35),
        Clause(Sum((1,)), "<", 10),
        Clause(Sum((2,)), ">", 0.9, True),
        Clause(Sum((0,)), ">=", -0.5),
        Clause(Sum((0,)), "<=", -0.5),
    ]


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("a>1 or b>2, c-d<3", "a > 1 or (b > 2, c-d < 3)"),
        ("(a > 1 OR b > 2) and (e) (m) < 3", "(a > 1 or b > 2), (e) (m) < 3"),
        ("a > 1 | b > 2 || a < 0", "a > 1 or b > 2 or a < 0"),
        ("0.5*a+b/4 - 1e-1 * c-d >= 2", "0.5*a + 0.25*b - 0.1*c-d >= 2"),
        ("-2*a > 4, a + b - a = 1", "a < -2, b >= 1, b <= 1"),
    ],
)
def test_alternatives_brackets_and_sums(text, read):
    columns = ["a", "b", "c-d", "(e) (m)"]
    assert parse(text, columns, "--event").words(columns) == read


def test_inclusion_and_exclusion_agrees_with_the_event_itself():
    event = parse("a > 0, b > 0 or a > 1 or (b < 0 or a < -1), b > -1", ["a", "b"], "--event")
    x = np.random.default_rng(0).normal(size=(500, 2))
    met = {own: HOLDS[own.sign](own.left.of(x), own.threshold) * 1.0 for own in event.clauses}
    total = sum(k * np.prod([met[own] for own in box], axis=0) for box, k in event.boxes.items())
    a, b = x.T
    expected = (a > 0) & (b > 0) | (a > 1) | ((b < 0) | (a < -1)) & (b > -1)
    np.testing.assert_array_equal([total, event.holds(met.get)], [expected] * 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PM25 > 3", "did you mean PM2.5"),
        ("(PM2.5 > 3 or PM2.5 < 1", "not closed"),
        ("PM2.5 + 'wind speed, m/s' > 90%", "goes with one variable"),
        ("PM2.5 - PM2.5 > 0", "not all 0"),
        ("PM2.5 ** 2 > 1", "no column"),
        ("PM2.5 > 3 or", "cannot read"),
        ("PM2.5 > 3,5", "cannot read '5'"),
        ("PM2.5 > 100%", "between 0 and 100"),
        ("PM2.5 > __import__('os')", "cannot read"),
        ("", "cannot read"),
    ],
)
def test_unclear_events_are_errors(text, expected):
    with pytest.raises(InputError, match=expected):
        parse(text, COLUMNS, "--event")


PIECES = st.sampled_from(
    [
        "pm25",
        "o3",
        ">",
        "<=",
        "=",
        " ",
        ",",
        "30",
        "1e999",
        "%",
        "-",
        "0",
        "'",
        "\0",
        " or ",
        "(",
        ")",
        "*",
        "+",
    ]
)


@given(
    st.lists(PIECES, max_size=9).map("".join)
    | st.builds("pm25 > 30, o3 {} {}".format, PIECES, PIECES)
)
def test_any_text_gives_a_chance_or_a_clear_error(fitted, text):
    try:
        parse(text, ["pm25", "o3"], "--event")
    except InputError as error:
        assert "--event" in str(error)
    else:
        (found,) = rotcop_cli.load(fitted).probability(text, step="2017-02").to_dict("records")
        assert found["note"] or 0 <= found["mean"] <= 1


@pytest.mark.parametrize("family", copulas.FAMILIES)
def test_a_mixtures_boxes_match_a_large_simulation(family):
    draws = mixture(family, {"000": 0.5, "011": 0.3, "110": 0.2}, 2.5)
    lower = np.array([[0, 0.2, 0.9], [0.99, 0.99, 0], [0.3, 0, 0]])
    upper = np.array([[0.1, 0.97, 1], [1, 1, 0.01], [0.6, 1, 1]])
    u = sample(draws, 400_000)[:, None]
    seen = ((lower < u) & (u < upper)).all(axis=2).mean(axis=0)
    found = draws.probability(np.zeros(3, int), lower, upper)
    assert (abs(found - seen) < 4 * np.sqrt(seen / len(u))).all()
    pair = np.mean((u[:, 0, 0] > 0.9) & (u[:, 0, 2] < 0.1)) / 0.1
    assert draws.extremes(np.array([0.1]))[0, 0, 1, 2] == pytest.approx(pair, abs=0.008)


def test_original_units_add_the_margins_error(fitted):
    results, rows = rotcop_cli.load(fitted), pd.read_csv(fitted.parent / "panel.csv")[:40]
    a, b = rows.pm25.median(), rows.o3.median()
    own, exact = (
        results.probability(event, step="2017-01").iloc[0]
        for event in (f"pm25 > {a}, o3 > {b}", "pm25 > 50%, o3 > 50%")
    )
    assert own["mean"] == pytest.approx(exact["mean"], abs=0.02)
    assert (own.independent, exact.independent) == pytest.approx((0.25, 0.25), abs=0.015)
    assert own.observed == exact.observed == ((rows.pm25 > a) & (rows.o3 > b)).mean()
    assert own.upper - own.lower > 2 * (exact.upper - exact.lower)
    conditional = results.probability("o3 > 50%", condition="pm25 > 50%", step="2017-01").iloc[0]
    assert conditional[["mean", "independent", "observed"]].tolist() == pytest.approx(
        [2 * exact["mean"], 0.5, 2 * exact.observed]
    )


def test_the_command_states_what_lies_beyond_the_data_and_what_it_borrows(cli, fitted):
    asked = ("predict", fitted, "--event")
    (beyond,) = cli(*asked, "pm25 > 500, o3 > 30", "--step", "2017-01", "--format", "json").records
    assert (beyond["mean"], beyond["observed"]) == (None, 0)
    assert "pm25 > 500 is beyond the data" in beyond["note"]
    said = cli(*asked, "pm25 > 30, o3 > 30", "--step", "2018-02").out
    assert "borrows 2017-02" in said
    assert "1 row in" in said
    cli(*asked, "pm25 > 30, o3 > 85", "--if", "o3 > 20", "-o", "event.svg")
    assert "if o3 &gt; 20" in Path("event.svg").read_text()
    assert "Choose one task" in cli("predict", fitted, "--if", "o3 > 1", status=2).err


def test_future_rows_in_original_units_only_when_asked(cli, fitted):
    shutil.copy(fitted.parent / "panel.csv", "panel.csv")
    asked = ("predict", fitted, "--rows", 500, "--step", "2018-02", "--format", "json")
    assert pd.DataFrame(cli(*asked).records).o3.max() < 1
    result = cli(*asked, "--scale", "original")
    lender = pd.read_csv("panel.csv").query("month == '2017-02'")
    assert pd.DataFrame(result.records).o3.median() == pytest.approx(lender.o3.median(), rel=0.2)
    assert "borrows 2017-02" in result.err
    Path("new.csv").write_text("month,pm25\n2018-02,5000\n")
    said = cli("predict", fitted, "--given", "new.csv", "--scale", "original").out
    assert "1 given values lie outside" in said


def test_the_bound_beyond_the_data_is_among_the_rows_that_meet_the_condition(fitted):
    """The step has 40 rows. What n rows never show is rarer than about 3 in n."""

    def note(condition):
        results = rotcop_cli.load(fitted)
        return results.probability("pm25 > 500", condition=condition, step="2017-01").note.item()

    assert note(None).endswith("rarer than about 1 row in 13")
    assert note("o3 > 50%").endswith("rarer than about 1 row in 7 of those that meet the condition")
    assert note("o3 > 90%") == "pm25 > 500 is beyond the data"
