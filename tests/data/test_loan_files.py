"""Loans as lenders keep them: one row each, in episodes, or as applications beside payments."""

import numpy as np
import pandas as pd
import pytest
import tapes
from helpers import setup_of
from tapes import Lending, in_form

from credit_bench import InputError
from credit_bench.config.loading import load_experiment
from credit_bench.data.book import read_book
from credit_bench.data.findings import Findings
from credit_bench.data.performance import load_tables
from credit_bench.data.targets import Learnt
from credit_bench.judging.outcome import outcome_for
from credit_bench.outcomes.lifetime.measures import known_at

FORMS = ["panel", "tape", "episodes", "two tables"]
TABLES = ["data", "performance"]
LIFE = {"outcome": "lifetime", "horizon": 6}


def simulated(seed=0, loans=600, **world):
    rng, lending = np.random.default_rng(seed), Lending(**{"months": 20, "level": -3.5} | world)
    return lending.panel(rng, lending.applications(rng, loans))


PANEL = simulated()
TAPE, EPISODES, TWO = (in_form(PANEL, form) for form in FORMS[1:])


def book_of(data, learnt=None, **settings):
    experiment = load_experiment(None, settings)
    table, findings = load_tables(data, experiment.data), Findings()
    labels = outcome_for(experiment)
    with findings.asking_first():
        book = read_book(table, experiment.data, experiment.features, labels, findings, learnt)
    findings.require_answers()
    return book


def labels_of(data, **settings):
    """The known labels, by loan and by the period of the start."""
    book = book_of(data, Learnt(), **settings)
    rows = book.rows[book.rows["is_known"]]
    keys = zip(data["loan"][rows.index], rows["period"], strict=True)
    return dict(zip(keys, rows["y"], strict=True))


def refusal(settings, **changes):
    settings = LIFE | settings | changes
    with pytest.raises(InputError) as error:
        setup_of(settings.pop("data"), **settings)
    return str(error.value)


def by_a_plain_loop(panel, horizon, has_exits, is_curve):
    """Walks from each row through its loan's later months, as the manual describes it."""
    labels, last = {}, panel["month"].max()
    for loan, own in panel.groupby("loan"):
        months = list(zip(own["month"], own["default"], own["prepaid"], strict=True))
        for first, (start, _, _) in enumerate(months):
            window = months[first : first + horizon]
            month, defaults, leaves = window[-1]
            if not has_exits:
                leaves = month == months[-1][0] < last
            state = 1 if defaults else 2 if leaves else 0
            if is_curve:
                labels[loan, str(start)] = 10 * len(window) + state
            elif start + horizon - 1 <= last and (state or len(window) == horizon):
                labels[loan, str(start)] = int(state == 1)
    return labels


@pytest.mark.parametrize("seed", range(12))
def test_every_form_gives_the_labels_of_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    panel = simulated(seed, 150, months=int(rng.integers(8, 16)), lost=rng.choice([0, 0.03]))
    horizon, has_exits, is_curve = int(rng.integers(1, 7)), seed % 2, seed % 4 > 1
    as_of = panel["month"].max() - 2 if seed % 3 == 0 else None
    expected = by_a_plain_loop(panel[panel["month"] <= (as_of or 99)], horizon, has_exits, is_curve)
    settings = {"horizon": horizon, "as_of": as_of}
    settings |= {"outcome": "lifetime"} if is_curve else {"event": "within"}
    for form in FORMS:
        given = in_form(panel, form) | settings | ({} if has_exits else {"exit": None})
        for key in {"data", "performance"} & set(given):
            given[key] = given[key].sample(frac=1, random_state=seed, ignore_index=True)
        starts = panel.drop_duplicates("loan") if form == "two tables" else given["data"]
        shared = set(zip(starts["loan"], starts["month"].astype(str), strict=True))
        assert labels_of(**given) == {key: expected[key] for key in shared & set(expected)}, form


@pytest.mark.parametrize("form", FORMS[1:])
def test_a_status_gives_the_panels_labels_too(form):
    of_panel = labels_of(**in_form(PANEL, "panel"), event="status", **LIFE)
    labels = labels_of(**in_form(PANEL, form), event="status", **LIFE)
    assert len(labels) > 450 and labels.items() <= of_panel.items()


def month_starts(months):
    return pd.to_datetime(
        {"year": 2019 + (months - 1) // 12, "month": (months - 1) % 12 + 1, "day": 1}
    )


SPELLINGS = {
    "month starts": lambda dates, days: dates,
    "any day": lambda dates, days: dates + pd.to_timedelta(days, unit="D"),
    "day first": lambda dates, days: (dates + pd.offsets.MonthEnd(0)).dt.strftime("%d/%m/%Y"),
    "yyyymm": lambda dates, days: (100 * dates.dt.year + dates.dt.month).fillna(0),
    "no end yet": lambda dates, days: dates.dt.strftime("%Y-%m-%d").fillna("9999-12-31"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_give_the_labels_of_counted_months(spelling):
    tape = TAPE["data"]
    days = np.sort(np.random.default_rng(0).integers(0, 28, (2, len(tape))), axis=0)
    days[:, tape["month"].idxmax()] = 30  # the file's last day
    dated = {
        name: SPELLINGS[spelling](month_starts(tape[name]), own)
        for name, own in zip(("month", "end"), days, strict=True)
    }
    expected = book_of(**TAPE, **LIFE).rows["y"]
    assert book_of(**TAPE | {"data": tape.assign(**dated)}, **LIFE).rows["y"].equals(expected)


def test_a_last_month_that_has_only_begun_is_not_seen():
    tape = TAPE["data"]
    days = np.sort(np.random.default_rng(0).integers(0, 28, (2, len(tape))), axis=0)
    days = np.where(tape[["month", "end"]].T == 20, days // 3, days)
    dated = {
        name: SPELLINGS["any day"](month_starts(tape[name]), own)
        for name, own in zip(("month", "end"), days, strict=True)
    }
    expected = book_of(**TAPE, **LIFE, as_of=19).rows["y"]
    assert book_of(**TAPE | {"data": tape.assign(**dated)}, **LIFE).rows["y"].equals(expected)


def test_durations_give_the_labels_of_dates():
    tape = TAPE["data"]
    lasting = tape.assign(end=tape["end"].fillna(20) - tape["month"] + 1)
    expected = book_of(**TAPE, **LIFE).rows["y"]
    assert book_of(**TAPE | {"data": lasting, "time": None}, **LIFE).rows["y"].equals(expected)
    dated = lasting.assign(month=month_starts(tape["month"]))
    assert book_of(**TAPE | {"data": dated}, **LIFE).rows["y"].equals(expected)
    in_days = dated.assign(end=30 * dated["end"])
    assert "do not seem to count the periods" in refusal(TAPE, data=in_days)


def test_a_borrowers_later_loan_is_no_episode_of_the_earlier_one():
    rows = [(1, 3, 0, 1), (4, 6, 1, 0), (9, 10, 0, 0), (13, None, 0, 0)]
    tape = pd.DataFrame(rows, columns=["month", "end", "default", "prepaid"]).assign(loan="A")
    tape.loc[4] = 15, None, 0, 0, "B"
    assert list(labels_of(**TAPE | {"data": tape}, **LIFE).values()) == [32, 31, 20, 30, 10]


def test_a_status_in_words_needs_only_its_defaults_named():
    tape = TAPE["data"]
    status = np.select(
        [tape["default"] == 1, tape["prepaid"] == 1], ["Charged Off", "Paid"], "Live"
    )
    worded = TAPE | {"data": tape.assign(default=status), "positive": "charged off"}
    assert book_of(**worded, **LIFE).rows["y"].equals(book_of(**TAPE, **LIFE).rows["y"])


def changed(frame, name, position, value):
    frame = frame.copy()
    frame.loc[position, name] = value
    return frame


def test_bad_tapes_are_refused_by_their_row():
    tape, episodes = TAPE["data"], EPISODES["data"]
    late = tape.index[(tape["month"] > 5) & (tape["default"] == 1)][0]
    message = refusal(TAPE, data=changed(tape, "end", late, 2))
    assert "end before it starts" in message and f"row {late + 1}," in message
    message = refusal(TAPE, data=changed(tape, "end", late, np.nan))
    assert f"the default on row {late + 1} has no date" in message
    second = episodes.index[episodes["loan"].duplicated()][0]
    overlapping = changed(episodes, "month", second, episodes["end"][second - 1])
    message = refusal(EPISODES, data=overlapping)
    assert f"row {second + 1} starts before the end of row {second}," in message
    assert "--event row" in message
    assert len(book_of(**EPISODES | {"data": overlapping}, event="row", horizon=1).rows) > 600
    assert "blank on every row" in refusal(TAPE, data=tape.assign(month=np.nan, end=np.nan))
    assert "Give --horizon" in refusal(TAPE, horizon=None)
    assert f"a blank on row {tape['end'].isna().idxmax() + 1}" in refusal(TAPE, time=None)
    assert "--exit prepaid" in refusal(TAPE, exit=None)


def test_planned_ends_do_not_count_as_seen():
    tape = TAPE["data"]
    planned = tape.assign(end=tape["end"].fillna(tape["month"] + 60))
    assert "--as-of 20" in refusal(TAPE, data=planned)
    mistyped = changed(tape, "end", tape["default"].idxmax(), 200)
    assert "--as-of 20" in refusal(TAPE, data=mistyped)
    assert labels_of(**TAPE | {"data": planned}, as_of=20, **LIFE) == labels_of(**TAPE, **LIFE)


@pytest.mark.parametrize(
    "settings", [LIFE, {"event": "within"}, {"outcome": None, "horizon": None}]
)
@pytest.mark.parametrize("table", [TAPE, EPISODES], ids=["tape", "episodes"])
def test_a_tape_without_its_flag_is_asked_about(table, settings):
    settings = {"outcome": None} | settings
    if settings["outcome"] is None and "event" not in settings:
        settings["exit"] = None
    assert "--end end" in refusal(table, end=None, **settings)


def test_running_loans_are_not_repaid_because_one_date_is_later():
    """They have the file's date here, and no column tells them from loans that were repaid."""
    tape = TAPE["data"].drop(columns="prepaid").fillna({"end": 20})
    roles = TAPE | LIFE | {"exit": None}
    expected = labels_of(**roles | {"data": tape})
    running = tape["end"].where(tape["default"] == 0).idxmax()
    for late in (21, 140):
        assert labels_of(**roles | {"data": changed(tape, "end", running, late)}) == expected
    last_paid = tape["end"] - ((tape["end"] == 20) & (tape["month"] < 20) & (tape.index % 2 == 0))
    expected = labels_of(**roles | {"data": tape}, as_of=19)
    paid = tape.assign(end=last_paid.where(tape["default"] == 0, tape["end"]))
    assert labels_of(**roles | {"data": paid}) == expected


@pytest.mark.parametrize("outcome", ["default", "loss_rate"])
def test_counts_that_only_look_like_a_start_and_an_end_raise_no_question(outcome):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"open_loans": rng.integers(0, 4, 900), "month": rng.integers(1, 13, 900)})
    days = rng.integers(30, 900, 900)
    table["days_since_last_arrears"] = np.where(np.arange(900) % 2, days, np.nan)
    table["y"] = (np.arange(900) % 10 == 1) * (1 if outcome == "default" else rng.random(900))
    assert len(book_of(table, target="y", outcome=outcome).rows) == 900


def test_bad_pairs_of_tables_are_refused_by_their_row():
    loans, payments = TWO["data"], TWO["performance"]
    message = refusal(TWO, data=changed(loans, "loan", 7, loans["loan"][2]))
    assert "'L0000002' on row 8, as it has on row 3" in message
    for ids in (loans["loan"].str.replace("L", "L-"), loans["loan"].str[1:].astype(int)):
        assert "spelt differently" in refusal(TWO, data=loans.assign(loan=ids))
    assert "'L 0000005' on row 6" in refusal(TWO, data=changed(loans, "loan", 5, "L 0000005"))
    assert "no loan in common" in refusal(TWO, data=loans.assign(loan="X9" + loans["loan"]))
    assert "--group" in refusal(TWO, group=None)
    assert "'>=90'" in refusal(TWO, positive=None)
    assert "Correct the bound" in refusal(TWO, positive=">=900")
    assert "'>=90'" in refusal(TWO, positive="90")
    assert "only the periods in arrears" in refusal(
        TWO, performance=payments.query("days_past_due > 0")
    )
    assert "as the data" in refusal(TWO, data=payments, performance=loans)
    assert "same name in both" in refusal(TWO, data=loans.rename(columns={"loan": "id"}))
    lacking = refusal(TWO, performance=payments.drop(columns="month"))
    assert lacking.startswith("In the performance table: There is no column 'month'")


def test_only_the_applications_columns_are_features_and_lacking_loans_are_counted():
    loans = TWO["data"].assign(days_past_due=1, customer_id=np.arange(600) // 2)
    payments = TWO["performance"].assign(balance=1.0 + PANEL["default"])
    payments = payments[~payments["loan"].isin(loans["loan"][:30])]
    settings = TWO | LIFE | {"performance": payments}
    del settings["data"]
    dataset = setup_of(loans[:-20].assign(loan=loans["loan"].str.lower()), **settings).dataset
    assert dataset.schema.names == tapes.FEATURES and len(dataset.y) == 550
    notes = " ".join(dataset.findings.settled)
    assert "30 applications with no performance" in notes and "20 loans with no appl" in notes
    assert (dataset.firm[::2] == dataset.firm[1::2]).all()


def test_ids_of_several_parts_are_not_mixed_up():
    ids = pd.Series([f"{1 + k // 30}-{1 + k % 30}" for k in range(600)], TWO["data"]["loan"])
    loans, payments = (TWO[key].assign(loan=TWO[key]["loan"].map(ids)) for key in TABLES)
    loans = loans[~loans["loan"].isin(["11-1", "3-3", "4-4"])]
    payments = payments[~payments["loan"].isin(["1-11", "5-5", "6-6"])]
    assert len(book_of(**TWO | {"data": loans, "performance": payments}, **LIFE).rows) == 594


def test_loans_that_are_older_than_their_performance_are_set_aside():
    months = TAPE["data"]["month"]
    loans = TWO["data"].assign(applied=month_starts(months) - pd.Timedelta(days=9))
    payments = TWO["performance"].query("month >= 8")
    payments = payments.assign(month=month_starts(payments["month"]))
    rows = book_of(**TWO | {"data": loans, "performance": payments}, **LIFE).rows
    assert list(rows.index) == list(months.index[months >= 8])


def test_with_no_dates_a_crowded_first_period_is_set_aside_unless_it_is_the_book():
    months, payments = TAPE["data"]["month"], TWO["performance"].query("month >= 12")
    stray = TWO["performance"].query("month == 11")[:1]
    for table in (payments, pd.concat([stray, payments])):
        rows = book_of(**TWO | {"performance": table}, **LIFE).rows
        assert list(rows.index) == list(months.index[months > 12])
    is_running = TWO["data"]["loan"].isin(payments["loan"][payments["month"] == 12])
    book = TWO | {"data": TWO["data"][is_running], "performance": payments}
    assert len(book_of(**book, **LIFE).rows) == is_running.sum()
    with_a_few_new = TWO["data"][is_running | ((months == 13) & (months.index % 2 == 0))]
    assert "each application's date" in refusal(book, data=with_a_few_new)


def test_the_loans_of_a_launch_are_used_although_their_payments_begin_after_some_months():
    rng, lending = np.random.default_rng(0), Lending(months=20)
    loans = lending.applications(rng, 1000)
    loans.loc[:700, "month"] = 1
    panel = lending.panel(rng, loans)
    two = in_form(panel, "two tables")
    two["data"]["month"] = in_form(panel, "tape")["data"]["month"] - rng.integers(0, 3, 1000)
    assert len(book_of(**two, keep="month", **LIFE).rows) == 1000
    assert len(setup_of(two.pop("data"), keep="month", **two, **LIFE).dataset.y) == 1000


def test_a_date_that_repeats_the_first_report_does_not_make_old_loans_new():
    months, payments = TAPE["data"]["month"], TWO["performance"].query("month >= 12")
    loans = TWO["data"].assign(month=months.clip(lower=12))
    rows = book_of(**TWO | {"data": loans, "performance": payments}, **LIFE).rows
    assert list(rows.index) == list(months.index[months > 12])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"positive": ">=90"}, [0, 0, 0, 1, 1, 1]),
        ({"positive": "> 90"}, [0, 0, 0, 0, 1, 1]),
        ({"positive": ">=90", "negative": "<30"}, [0, 0, -1, 1, 1, 1]),
        ({"positive": ">=90", "special": [999]}, [0, 0, 0, 1, 1, -1]),
        ({"positive": "<29"}, [1, 0, 0, 0, 0, 0]),
    ],
)
def test_a_bound(settings, expected):
    table = pd.DataFrame({"days": [0, 29, 89, 90, 91, 999]})
    assert list(book_of(table, Learnt(), target="days", **settings).rows["y"]) == expected


def test_words_beside_a_bound_must_be_named_and_a_label_may_look_like_one():
    table = pd.DataFrame({"late": ["0", "1", "3", "RA", "0"]})
    with pytest.raises(InputError, match="'RA' on row 4"):
        book_of(table, target="late", positive=">=3")
    assert list(book_of(table, target="late", positive=[">=3", "RA"]).rows["y"]) == [0, 0, 1, 1, 0]
    days = pd.DataFrame({"late": [*map(str, range(200)), "sold"]})
    with pytest.raises(InputError, match="also has sold"):
        book_of(days, target="late", positive=">=90")
    buckets = pd.DataFrame({"late": ["<90", ">=90", "<90"]})
    assert list(book_of(buckets, target="late", positive=">=90").rows["y"]) == [0, 1, 0]


@pytest.mark.parametrize("settings", [{}, {"horizon": 4}, {"event": "status", "horizon": 2}, LIFE])
def test_as_of_gives_the_rows_of_a_file_that_was_cut(settings):
    roles = {"target": "default", "group": "loan", "time": "month", "drop": "prepaid"} | settings
    cut = setup_of(PANEL[PANEL["month"] <= 14], **roles).dataset
    then = setup_of(PANEL, as_of=14, **roles).dataset
    pd.testing.assert_frame_equal(then.rows.drop(columns="row"), cut.rows.drop(columns="row"))
    np.testing.assert_array_equal(then.x, cut.x)


def test_as_of_knows_no_later_failure_of_a_label_that_repeats():
    ever = PANEL.assign(default=PANEL.groupby("loan")["default"].transform("max"))
    roles = {"target": "default", "group": "loan", "time": "month", "event": "last_row"}
    rows = book_of(ever, as_of=14, **roles).rows
    assert list(rows["y"]) == list(PANEL["default"][PANEL["month"] <= 14])


def test_as_of_takes_a_period_or_its_last_date():
    dated = PANEL.assign(month=month_starts(PANEL["month"]) + pd.Timedelta(days=14))
    roles = {"target": "default", "group": "loan", "time": "month"}
    for name in ("2019-06", "2019-06-30", "15 Jun 2019", pd.Period("2019-06")):
        assert len(book_of(dated, as_of=name, **roles).rows) == (PANEL["month"] <= 6).sum()
    with pytest.raises(InputError, match="in the middle of 2019-06"):
        book_of(dated, as_of="2019-06-10", **roles)
    for name in ("2031-01", "6"):
        with pytest.raises(InputError, match="Choose from: 2020-08, 2020-07"):
            book_of(dated, as_of=name, **roles)


MATURING = simulated(1, 900, terms=(4, 8, 40), lost=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("column", ["term", "left", "matures"])
def test_a_loan_that_matures_is_not_prepaid(form, column):
    left = MATURING["term"] - MATURING["age"]
    columns = {"term": MATURING["term"], "left": left, "matures": MATURING["month"] + left - 1}
    given = in_form(MATURING.drop(columns="term").assign(**{column: columns[column]}), form)
    book = book_of(**given, **LIFE)
    matured = MATURING["loan"][(left == 1) & (MATURING["default"] == 0) & (MATURING["month"] < 20)]
    rows = book.rows.assign(loan=given["data"]["loan"])
    assert book.data.term == column and len(matured) > 200
    assert (rows["y"][rows["loan"].isin(matured)] % 10 == 0).all()
    assert (rows["y"][~rows["loan"].isin(matured)] % 10 == 2).any()
    # Its outcome is known, so no loan with a longer term has to stand for it.
    _, stands_for = known_at(rows, 6)
    assert set(stands_for[rows["period_number"] <= 15]) == {1}


def test_the_term_of_a_seasoned_loan_is_less_its_age():
    seasoned = MATURING[MATURING["age"] >= MATURING["loan"].str[-1].astype(int) % 3 * 2]
    rows = book_of(**in_form(seasoned, "panel"), **LIFE).rows
    assert list(rows["term"]) == list(seasoned["term"] - seasoned["age"])
    assert "term" not in book_of(**in_form(seasoned, "panel"), term="none", **LIFE).rows


def test_a_default_after_maturity_counts_at_the_term():
    tape = in_form(MATURING, "tape")["data"]
    is_last = (tape["default"] == 1) & (tape["end"] - tape["month"] + 1 == tape["term"])
    declared = tape.assign(end=tape["end"] + 3 * (is_last & (tape["end"] < 17)))
    assert (declared["end"] > tape["end"]).sum() > 5
    expected = labels_of(**TAPE | {"data": tape}, term="term", **LIFE)
    assert labels_of(**TAPE | {"data": declared}, term="term", **LIFE) == expected


def test_a_loan_that_matures_is_good_and_not_lost_to_view():
    unmarked = MATURING.assign(
        prepaid=MATURING["prepaid"] * (MATURING["age"] + 1 < MATURING["term"])
    )
    rows = book_of(**in_form(unmarked, "tape"), horizon=6).rows
    expected = book_of(**in_form(MATURING.drop(columns="term"), "tape"), horizon=6).rows
    assert rows["y"].equals(expected["y"]) and "weight" not in rows


@pytest.mark.parametrize("form", ["tape", "two tables"])
def test_the_term_is_found_in_a_book_that_has_run_off(form):
    rng, lending = np.random.default_rng(0), Lending(months=60, terms=(6, 12, 24), lost=0)
    panel = lending.panel(rng, lending.applications(rng, 5000).query("month <= 24"))
    settings = in_form(panel, form) | {"exit": None}
    for key in settings.keys() & TABLES:
        settings[key] = settings[key].drop(columns="prepaid", errors="ignore")
    assert book_of(**settings, **LIFE).data.term == "term"


@pytest.mark.parametrize("code", [0, -1])
def test_a_term_of_nothing_is_no_term(code):
    tape = in_form(MATURING, "tape")["data"]
    both = pd.concat(
        [tape, TAPE["data"].assign(loan="R" + TAPE["data"]["loan"])], ignore_index=True
    )
    expected = labels_of(**TAPE | {"data": both}, term="term", **LIFE)
    coded = TAPE | {"data": both.fillna({"term": code})}
    assert labels_of(**coded, term="term", **LIFE) == expected and len(expected) == len(both)
    assert book_of(**coded, **LIFE).data.term == "term"


def test_the_default_of_a_loan_that_was_extended_is_not_moved_back_to_its_term():
    tape = in_form(MATURING, "tape")["data"]
    matured = tape.index[(tape["end"] == tape["month"] + tape["term"] - 1) & (tape["end"] < 10)]
    matured = matured[tape["default"][matured] == 0][:10]
    extended = tape.copy()
    extended.loc[matured, ["end", "default", "prepaid"]] = [18, 1, 0]
    expected = labels_of(**TAPE | {"data": tape}, term="term", **LIFE)
    assert len(matured) and labels_of(**TAPE | {"data": extended}, term="term", **LIFE) == expected


def test_a_column_that_tells_the_end_is_no_term_and_no_feature():
    tape = TAPE["data"]
    told = tape.assign(months_on_book=tape["end"].fillna(20) - tape["month"])
    told["last_payment"] = tape["end"].fillna(20) - 3 * tape["default"]
    settings = {key: value for key, value in (TAPE | LIFE).items() if key != "data"}
    setup = setup_of(told, **settings)
    assert setup.dataset.schema.names == tapes.FEATURES and setup.experiment.data.term is None


WORKOUTS = {"outcome": "loss_rate", "target": "lost", "time": "month", "end": "end"}


def test_the_slow_workouts_stand_for_the_open_ones_by_hand():
    """Of 100 workouts a month, half take one month and lose 0.2. The others take three."""
    month, is_slow = np.repeat(np.arange(1, 9), 100), np.arange(800) % 2 == 1
    end = pd.Series(month + 2 * is_slow).where(lambda end: end <= 8)
    table = pd.DataFrame({"month": month, "end": end, "lost": np.where(is_slow, 0.8, 0.2)})
    table.loc[end.isna(), "lost"] = 0.05
    ripe = book_of(table, **WORKOUTS).rows
    assert ripe["period_number"].max() == 6 and ripe["y"].mean() == pytest.approx(0.5)
    rows = book_of(table, outcomes_until=8, **WORKOUTS).rows
    np.testing.assert_allclose(rows["weight"], np.where(rows["y"] > 0.5, 400 / 300, 1))
    assert len(rows) == 700 and np.average(rows["y"], weights=rows["weight"]) == pytest.approx(0.5)
    assert len(book_of(table, as_of=5, **WORKOUTS).rows) == 300


def test_no_open_workout_is_counted_twice():
    table = tapes.workouts(np.random.default_rng(0), 1500).drop(columns="truth")
    notes = setup_of(table, outcomes_until=50, models="linear", **WORKOUTS).facts.messages("note")
    still_open = table.query("month <= 50")["end"].isna().sum()
    assert f"Set aside {still_open} open workouts" in " ".join(notes)


def test_workouts_give_the_true_mean_and_are_asked_about():
    table = tapes.workouts(np.random.default_rng(0), 8000)
    rows = book_of(table.drop(columns="truth"), **WORKOUTS).rows
    assert np.average(rows["y"], weights=rows["weight"]) == pytest.approx(
        table["truth"].mean(), rel=0.02
    )
    assert table["lost"][table["end"].notna()].mean() < 0.93 * table["truth"].mean()
    for ends in (table["end"].fillna(60), changed(table, "end", table["end"].idxmax(), 160)["end"]):
        own = book_of(table.assign(end=ends), **WORKOUTS).rows
        assert np.average(own["y"], weights=own["weight"]) == pytest.approx(
            np.average(rows["y"], weights=rows["weight"]), rel=0.005
        )
    for lacking in ({"end": None}, {"end": None, "time": None}):
        with pytest.raises(InputError, match="--end end"):
            book_of(table, **WORKOUTS | lacking)
    with pytest.raises(InputError, match="can hardly show"):
        book_of(table[table["ltv"] > 1.2], as_of=9, **WORKOUTS)


def test_a_file_that_ends_before_its_slow_workouts_do_is_asked_about():
    """Its ended workouts lose 0.24, where the truth is 0.44."""
    table = tapes.workouts(np.random.default_rng(0), 4000, months=9).drop(columns="truth")
    with pytest.raises(InputError, match="far too low") as asked:
        book_of(table, **WORKOUTS)
    (answer,) = asked.value.questions[0].answers
    rows = book_of(table, **WORKOUTS | answer.settings).rows
    assert rows["period"].max() == answer.settings["outcomes_until"]
