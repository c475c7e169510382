"""Frames and columns of every kind, and the spellings that depend on them."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from known import FOLDER

from inla_core import InputError, Model
from tests.inla_core.formula.sample import FRAME, ROWS, build

STEPS = np.delete(np.arange(ROWS + 3), [4, 5, 40])


def calendar(frequency, start="2015-01-01", **options):
    return pd.date_range(start, periods=ROWS + 3, freq=frequency, **options)[STEPS]


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (calendar("MS"), "1 month"),
        (calendar("ME"), "1 month"),
        (calendar("BMS"), "1 month"),
        (calendar("MS") + pd.Timedelta(days=14), "1 month"),
        (calendar("MS", tz="Europe/Berlin"), "1 month"),
        (calendar("MS").to_period("M"), "1 month"),
        (calendar("QS"), "3 months"),
        (calendar("YE", "1900-01-01"), "1 year"),
        (calendar("YE", "1900-01-01").date, "1 year"),
        (calendar("W"), "1 week"),
        (calendar("4W"), "4 weeks"),
        (calendar("D", "2023-03-01", tz="Europe/Berlin"), "1 day"),
        (calendar("D").to_period("D"), "1 day"),
        (calendar("h", "2023-03-25", tz="Europe/Berlin"), "1 hour"),
        (calendar("15min"), "15 minutes"),
        (pd.to_timedelta(7 * STEPS, unit="D"), "1 week"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_series_moves_in_its_dates_own_steps(times, step):
    model = build("y ~ ar1(date)", date=times)
    (term,) = model.terms
    np.testing.assert_array_equal(term.index, STEPS)
    assert f"date moves in steps of {step}," in model.source.notes[0]
    (new,) = model.source.code(pd.DataFrame({"date": times[[7]]})).terms
    assert new.groups.levels.tolist() == [term.levels[STEPS[7]]]


def test_monthly_dates_give_the_model_of_month_numbers():
    frame = pd.read_csv(FOLDER / "faults" / "monthly.csv", parse_dates=["date"])
    dated, counted = (Model.from_formula(f"c ~ ar1({t})", frame, "poisson") for t in ("date", "m"))
    np.testing.assert_array_equal(dated.terms[0].index, counted.terms[0].index)
    np.testing.assert_array_equal(dated.terms[0].levels, counted.terms[0].levels)


@pytest.mark.parametrize(
    ("numbers", "guise"),
    [
        ((calendar("MS") - pd.Timestamp("1899-12-30")).days, "monthly dates counted in days"),
        ((calendar("QS") - pd.Timestamp("1970-01-01")).days, "monthly dates counted in days"),
        (calendar("MS").strftime("%Y%m").astype(int), "as in 202401"),
        (calendar("D").strftime("%Y%m%d").astype(int), "as in 20240131"),
        (1900 + STEPS, None),
        (STEPS**2, None),
    ],
)
def test_dates_that_come_as_numbers_are_warned_of(numbers, guise):
    warnings = build("y ~ ar1(t)", t=numbers).source.warnings
    assert guise in warnings[0] if guise else warnings == ()


def test_new_times_must_fall_on_the_steps():
    source = build("y ~ ar1(date)", date=calendar("W")).source
    with pytest.raises(InputError, match="row 1 .* falls between two steps: .* 1 week"):
        source.code(pd.DataFrame({"date": calendar("W") + pd.Timedelta(days=1)}))
    with pytest.raises(InputError, match="date must hold dates"):
        source.code(pd.DataFrame({"date": [3]}))


@pytest.mark.parametrize(
    "column",
    [
        pd.to_timedelta(12 * FRAME.k, unit="h"),
        pd.Series([datetime.timedelta(k / 2) for k in FRAME.k], dtype=object),
    ],
)
def test_durations_count_in_days(column):
    model = build("y ~ wait", wait=column)
    np.testing.assert_array_equal(model.fixed[:, 1], FRAME.k / 2)
    assert "count in days" in model.source.notes[0]


@pytest.mark.parametrize("levels", [["0", "1", "2", "3+"], [0.0, 0.5, 2.0, "none"]])
def test_a_few_recurring_numbers_and_words_are_a_factor(levels):
    model = build("y ~ c", c=np.resize(np.array(levels, dtype=object), ROWS))
    assert model.fixed_names[-1] == f"c[{levels[-1]}]" and len(model.fixed_names) == 4
    assert "taken as a factor" in model.source.notes[0]


def test_a_recurring_word_among_measurements_is_still_an_error():
    with pytest.raises(InputError, match="holds numbers, but row 1 .* has '<1'"):
        build("y ~ x", x=FRAME.x.astype(object).mask(FRAME.time < 20, "<1"))


class Stream:
    """A frame that is known only by Arrow's stream interface, as a polars frame is."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


def dictionary(values, levels, ordered, kind=None):
    codes = pa.array(pd.Index(levels).get_indexer(values), pa.uint32())
    return pa.DictionaryArray.from_arrays(codes, pa.array(levels, kind), ordered=ordered)


@pytest.mark.parametrize("wrap", [Stream, lambda t: t.to_pandas(types_mapper=pd.ArrowDtype)])
def test_arrow_columns_are_read_as_their_pandas_twins(wrap):
    frame = FRAME.assign(k=FRAME.k.mask(FRAME.time == 3), day=calendar("MS").date)
    columns = {name: pa.array(frame[name]) for name in ("y", "x", "flag", "id", "day")} | {
        "k": pa.array(frame.k, pa.int64()),
        "a": dictionary(frame.a, list("rpq"), True),
        "b": dictionary(frame.b, list("vu"), False, pa.string_view()),
        "c": pa.array(frame.a.tolist(), pa.string_view()),
        "unused": pa.array([[1]] * ROWS),
    }
    twin = frame.assign(a=pd.Categorical(frame.a, list("rpq")), c=frame.a)
    formula = "y ~ x + k + flag + a + b + x:c + (1|id) + ar1(day)"
    ours, theirs = (Model.from_formula(formula, f) for f in (wrap(pa.table(columns)), twin))
    assert ours.fixed_names == theirs.fixed_names and "a[p]" in ours.fixed_names
    np.testing.assert_array_equal(ours.fixed, theirs.fixed)
    np.testing.assert_array_equal(ours.terms[1].index, theirs.terms[1].index)
    np.testing.assert_array_equal(ours.source.code(Stream(pa.table(columns))).fixed, ours.fixed)


def test_what_is_no_frame_is_refused():
    with pytest.raises(InputError, match="Arrow's stream interface .* not list"):
        Model.from_formula("y ~ x", [1, 2])


def test_a_column_called_pi_is_not_the_constant():
    np.testing.assert_array_equal(build("y ~ I(2*pi)", pi=FRAME.z).fixed[:, 1], 2 * FRAME.z)
    np.testing.assert_array_equal(build("y ~ I(z*pi)").fixed[:, 1], np.pi * FRAME.z)


def test_a_dot_is_named_in_a_note():
    model = Model.from_formula("p(y, m) ~ . - id + (1|id)", FRAME[["x", "y", "id", "m", "b"]])
    assert model.fixed_names == ("Intercept", "x", "b[v]")
    assert model.source.notes == ("The . stands for x, id, b.",)


def test_a_number_in_relevel_is_a_position_where_it_can_be():
    position = build("y ~ relevel(factor(k), ref=2)", k=FRAME.k - 1).source
    assert list(position.levels.values()) == [("1", "0", "2")]
    assert "2 is a position, as in R, so the reference level is '1'" in position.notes[0]
    name = build("y ~ relevel(factor(k), ref=20)", k=10 * FRAME.k).source
    assert list(name.levels.values()) == [("20", "10", "30")]


def test_a_summary_keeps_the_fitted_rows_value():
    new = build("y ~ I(z - mean(z))").source.code(pd.DataFrame({"z": [10.0]}))
    assert new.fixed[0, 1] == pytest.approx(10 - FRAME.z.mean())


def test_a_spline_warns_beyond_its_knots():
    source = build("y ~ bs(x, df=4) + ns(z, 2)").source
    assert source.code(FRAME.assign(z=30.0)).warnings == ()
    (warning,) = source.code(FRAME.assign(x=FRAME.x.mask(FRAME.time == 2, 30))).warnings
    assert "bs(x, df=4) has knots from 1" in warning and "first row 3" in warning


def test_knots_stay_inside_where_many_rows_share_an_end():
    model = build("y ~ bs(w, df=5) + ns(-w, 3)", w=FRAME.z.clip(0))
    assert np.isfinite(model.fixed).all() and "bs(w, df=5)[4]" in model.fixed_names


@pytest.mark.parametrize(
    "columns",
    [{"a": pd.Categorical(FRAME.a, list("opqr"))}, {"a": FRAME.a.mask(FRAME.time == 0, "o")}],
)
def test_an_absent_reference_level_is_noted(columns):
    source = build("y ~ a + x", x=FRAME.x.mask(FRAME.time == 0), **columns).source
    assert source.absent_references == {"a": ("o", "p")}
    assert "No usable row has 'o', the first level of a" in source.notes[-1]
    assert list(source.data.a) == list(FRAME.a[1:])


@pytest.mark.parametrize("digits", [16, 2])
def test_proportions_with_their_trials(digits):
    frame = pd.read_csv(FOLDER / "faults" / "spellings.csv")
    successes = (frame.pr * frame.n).round()
    frame["pr"] = frame.pr.round(digits)
    for weights in ("n", frame.n.to_numpy()):
        model = Model.from_formula("pr ~ x + (1|g)", frame, weights=weights)
        np.testing.assert_array_equal([model.response, model.trials], [successes, frame.n])
        assert ("rounded" in model.source.notes[0]) == (digits == 2)


@pytest.mark.parametrize(
    ("left", "family", "weights", "message"),
    [
        ("I(x - 1)", "binomial", "m", "no whole number of successes"),
        ("k", "binomial", "m", "must be a proportion of m trials"),
        ("y", "binomial", "x", "x must be a whole number"),
        ("y", "binomial", [1, 2], "or 90 numbers"),
        ("y", "poisson", "m", "cannot go with the poisson family"),
        ("p(y, m)", "binomial", "m", "which has its own"),
        ("I(y / m)", "binomial", None, "Proportions need their numbers of trials"),
    ],
)
def test_weights_that_are_not_trials_are_refused(left, family, weights, message):
    with pytest.raises(InputError, match=message):
        Model.from_formula(f"{left} ~ z", FRAME, family, weights=weights)
