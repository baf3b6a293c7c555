"""What a run settles about borrowers and columns, and what it asks."""

import shlex
import subprocess
import sys

import careless
import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, ROOT, ask, cli, logistic_labels, monthly, panel, refused, setup_of

import credit_bench
from credit_bench import InputError, read_table
from credit_bench.questions import QuestionsError

FIRMS = panel(1000)
BAD = FIRMS["default"] == 1
EVER = FIRMS.assign(default=BAD.groupby(FIRMS["firm_id"]).transform("max"))
SOME_BAD = BAD & (FIRMS.index % 3 == 0)
RNG = np.random.default_rng(0)


def asked(frame, **settings):
    """The settings of each answer, by the kind of question."""
    with pytest.raises(QuestionsError) as stopped:
        setup_of(frame, **settings)
    questions = stopped.value.questions
    return {each.kind: [answer.settings for answer in each.answers] for each in questions}


def noted(frame, **settings):
    items = setup_of(frame, **settings).dataset.findings.items
    return {(each.kind, name) for each in items if each.level != "remark" for name in each.columns}


def is_kept_together(setup, names):
    rows = setup.rows()
    return rows.groupby(np.asarray(names)[rows["row"]])["fold"].nunique().max() == 1


def loans(rows=3000):
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame(rng.normal(size=(rows, 4)).round(3), columns=list("abcd"))
    return frame.assign(bad=logistic_labels(frame["a"] - 2, rng))


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({}, None),
        ({"loan_id": FIRMS.index + 1000}, ("identifier", "loan_id")),
        ({"x": 1}, ("constant", "x")),
        ({"exposure": FIRMS["exposure"].mask(FIRMS.index < 3, -1)}, ("amount", "exposure")),
        ({"firm_id": FIRMS["firm_id"].mask(FIRMS.index < 3)}, ("firm", "firm_id")),
        ({"default": FIRMS["default"].mask(FIRMS.index < 3)}, ("unlabelled", "default")),
    ],
)
def test_what_is_settled_is_named(change, finding):
    assert noted(FIRMS.assign(**change), **ROLES) == {finding} - {None}


@pytest.mark.parametrize("name", ["firm_id", "company_name", "CustNo", "xq"])
@pytest.mark.parametrize("as_text", [False, True])
def test_an_id_that_repeats_is_the_borrower(name, as_text):
    firm = np.arange(2400) // 6
    frame = loans(400).iloc[firm].reset_index(drop=True)
    frame[list("abcd")] += RNG.normal(0, 0.35, (2400, 4))
    frame["bad"] *= RNG.random(2400) < 0.7
    frame[name] = [f"Acme {k}" for k in firm] if as_text else firm
    setup = setup_of(frame, target="bad")
    assert setup.dataset.roles["group"] == name and name not in setup.dataset.schema.names
    assert is_kept_together(setup, firm)
    assert not is_kept_together(setup_of(frame, target="bad", group="none"), firm)


def test_a_code_with_one_row_in_each_period_is_the_borrower_however_its_rows_change():
    contract, quarter = np.divmod(np.arange(3000), 6)
    dates = pd.date_range("2020-03-31", periods=30, freq="QE")[quarter + contract % 20]
    frame = (
        loans()
        .assign(Vertrag=[f"V{k}" for k in contract], Stichtag=dates)
        .sample(frac=1, random_state=0)
    )
    assert setup_of(frame, target="bad").dataset.roles["group"] == "Vertrag"


def test_a_register_number_under_an_unknown_name_is_asked_about():
    number = RNG.choice(10**7, 400, replace=False).repeat(6)
    frame = loans(400).iloc[np.arange(2400) // 6].assign(cik=number)
    frame[list("abcd")] += RNG.normal(0, 0.35, (2400, 4))
    frame["bad"] *= RNG.random(2400) < 0.7
    an_id, a_measurement, _ = asked(frame, target="bad")["borrower"]
    for answer, is_feature in ((an_id, False), (a_measurement, True)):
        setup = setup_of(frame, target="bad", **answer)
        assert is_kept_together(setup, number)
        assert ("cik" in setup.dataset.schema.names) == is_feature


@pytest.mark.parametrize("placeholder", [0, -1, "new"])
def test_a_placeholder_among_the_ids_is_no_borrower(placeholder):
    ids = pd.Series(np.arange(3000) // 2 + 1000, dtype=object).mask(
        lambda id: id < 1500, placeholder
    )
    firm = setup_of(loans().assign(customer_id=ids.astype(str)), target="bad").dataset.firm
    assert list(np.bincount(np.bincount(firm))) == [0, 1000, 1000]


def test_a_state_with_figures_of_its_own_stays_a_feature():
    state = RNG.integers(50, size=5000)
    economy = pd.DataFrame(RNG.normal(size=(50, 6))[state]).add_prefix("index_")
    frame = loans(5000).join(economy).assign(state=[f"S{k}" for k in state])
    assert "state" in setup_of(frame, target="bad").dataset.schema.names


def test_job_titles_cities_zip_codes_and_bands_draw_no_word():
    frame = loans().assign(
        job_title=[f"Job {k}" for k in RNG.zipf(1.4, 3000) % 300],
        city=[f"City {k}" for k in RNG.integers(200, size=3000)],
        zip=RNG.integers(10_000, 10_400, 3000),
        score=lambda each: (600 + 40 * each["a"]).round(),
    )
    banded = pd.DataFrame(RNG.integers(1, 5, (3000, 3)), columns=list("abc")).assign(
        bad=frame["bad"]
    )
    for table in (frame, banded):
        dataset = setup_of(table, target="bad").dataset
        assert dataset.firm.max() == 2999 and dataset.schema.names == list(
            table.columns.drop("bad")
        )
        assert dataset.findings.settled == ["Defaults are the rows where 'bad' is 1."]
        assert dataset.findings.messages("warning") == []


def test_several_ids_are_asked_about_and_two_names_of_one_are_not():
    frame = loans().assign(customer_id=np.arange(3000) // 6, loan_id=np.arange(3000) // 2)
    assert asked(frame, target="bad") == {
        "borrower": [{"group": "customer_id"}, {"group": "loan_id"}, {"group": "none"}]
    }
    named = frame.drop(columns="loan_id").assign(
        customer_name="C" + frame["customer_id"].astype(str)
    )
    setup = setup_of(named, target="bad")
    assert is_kept_together(setup, frame["customer_id"])
    assert setup.dataset.schema.names == list("abcd")


@pytest.mark.parametrize("settings", [{}, {"group": "account_id"}])
def test_twins_stay_together(settings):
    accounts = loans(800).assign(size=RNG.integers(10**6, size=800))
    accounts = accounts.sample(2500, replace=True, random_state=0)
    frame = accounts.reset_index(drop=True).assign(account_id=range(2500))
    assert is_kept_together(setup_of(frame, target="bad", **settings), accounts.index)


def test_no_twin_of_a_marked_holdout_row_is_learnt_from():
    accounts = loans(1500).sample(3000, replace=True, random_state=0)
    frame = accounts.reset_index(drop=True).assign(held=np.arange(3000) % 5 == 0)
    final = setup_of(frame, target="bad", holdout_column="held").plan.splits["final"]
    assert list(final.test) == list(range(0, 3000, 5))
    assert set(accounts.index[final.train]) == set(accounts.index) - set(accounts.index[::5])


@pytest.mark.parametrize(
    "leak",
    [
        BAD + RNG.normal(0, 0.1, len(BAD)),
        BAD * RNG.uniform(0.1, 0.9, len(BAD)),
        FIRMS["leverage"].mask(SOME_BAD),
        FIRMS["sector"].mask(SOME_BAD, "workout"),
        EVER["default"],
    ],
)
def test_a_column_that_gives_the_outcome_away_is_asked_about(leak):
    frame = FIRMS.assign(x=leak)
    assert asked(frame, **ROLES) == {"leak": [{"drop": ["x"]}, {"keep": ["x"]}]}
    for answer, is_used in (({"drop": "x"}, 0), ({"only": "leverage"}, 0), ({"keep": "x"}, 1)):
        assert ("x" in setup_of(frame, **ROLES, **answer).dataset.schema.names) == is_used


def test_the_question_names_the_next_strongest_columns():
    frame = FIRMS.assign(recovered=BAD * 0.4, calls=2 * BAD + RNG.normal(size=len(BAD)))
    with pytest.raises(InputError, match=r"next strongest by AUC: calls \(0.9\d\), leverage"):
        setup_of(frame, **ROLES)


def test_all_questions_come_at_once_and_their_flags_can_be_typed(fresh_desk):
    name = "paid back, 'late' $(x)"
    frame = EVER.assign(**{name: EVER["default"] * RNG.uniform(1, 9, len(BAD))})
    frame.to_csv("firms.csv", index=False)
    run = ["run", "--data=firms.csv", "--target=default", "--models=logit", "--trials=0"]
    message = refused(*run)
    assert "2 questions" in message and fresh_desk.runs() == []
    questions = ask("profile", "firms.csv", "--target=default")["questions"]
    flags = [each["answers"][0]["flags"] for each in questions]
    assert flags[0] == "--time year --event last_row" and all(each in message for each in flags)
    shown = cli("profile", "firms.csv", "--target=default")
    assert shown.code == 0 and all(each in shown.out + shown.err for each in flags)
    done = cli(*run, *shlex.split(" ".join(flags)))
    assert done.code == 0, done.err
    assert f"{len(FIRMS):,} rows, {BAD.sum()} defaults" in done.err
    assert len(done.err[: done.err.index("  logit")].splitlines()) <= 5


def test_a_label_on_all_rows_counts_once_or_as_it_stands():
    once, as_it_stands = asked(EVER, target="default")["constant_label"]
    assert list(setup_of(EVER, target="default", **once).dataset.y) == list(BAD)
    assert list(setup_of(EVER, target="default", **as_it_stands).dataset.y) == list(EVER["default"])


def test_a_label_on_all_rows_with_a_horizon_is_led_to_a_lifetime_model():
    settings = ROLES | {"horizon": 3}
    once = asked(EVER, **settings)["constant_label"][0]
    assert once == {"event": "last_row", "outcome": "lifetime"}
    assert asked(EVER, **settings, event="last_row") == {
        "horizon": [{"outcome": "lifetime"}, {"horizon": 1}]
    }


def test_a_last_period_with_far_more_failures_is_asked_about():
    last = FIRMS["year"].max() - 3
    cut = EVER[EVER["year"] <= last]
    settings = ROLES | {"event": "last_row"}
    real, landed = asked(cut, **settings)["cut_end"]
    assert len(setup_of(cut, **settings, **real).dataset.y) == len(cut)
    assert list(setup_of(cut, **settings, **landed).dataset.y) == list(BAD[FIRMS["year"] < last])


def test_a_loss_rate_on_all_rows_of_a_workout_is_asked_about():
    months = loans(300).assign(loan_id=range(300), bad=RNG.random(300)).iloc[np.arange(900) // 3]
    settings = {"target": "bad", "outcome": "loss_rate", "models": ["linear"]}
    (answer,) = asked(months, **settings)["constant_label"]
    assert len(setup_of(months, **settings, **answer).dataset.y) == 900


def test_the_window_of_a_panel_with_few_rows_is_read_across_its_gaps():
    sample = monthly(1000).sample(frac=0.3, random_state=0)
    assert asked(sample, target="bad", time="month")["overlap"][0]["horizon"] in (11, 12)


@pytest.mark.parametrize("settings", [{}, {"time": "month", "scheme": "out_of_time"}])
def test_windows_that_overlap_are_asked_about(settings):
    frame = monthly().rename(columns={"a": "balance_time"}).iloc[:, ::-1]
    answer = asked(frame, target="bad", **settings)["overlap"][0]
    assert answer | settings == {"time": "month", "horizon": 12} | settings


def test_a_target_that_is_mostly_true_is_asked_about():
    repaid = FIRMS.assign(default=1 - FIRMS["default"])
    answer = asked(repaid, **ROLES)["majority"][0]
    assert list(setup_of(repaid, **ROLES, **answer).dataset.y) == list(BAD)


def test_positive_alone_asks_for_negative_with_whole_labels():
    long = "Does not meet the credit policy. Status:Fully Paid"
    status = np.where(BAD, "Charged Off", np.array(["Current", long])[FIRMS.index % 2])
    with pytest.raises(InputError, match=f"^--negative is missing.*{long}"):
        setup_of(FIRMS.assign(default=status), **ROLES, positive="Charged Off")


def test_a_suite_asks_about_all_its_tables_before_it_fits_one(fresh_desk):
    tables = {"clean": FIRMS, "ever": EVER, "leaky": FIRMS.assign(x=BAD * 0.5)}
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    listed = [{"name": name, "data": {"path": f"{name}.csv", **ROLES}} for name in tables]
    with pytest.raises(InputError, match=r"(?s)ever.*event: 'last_row'.*leaky.*drop: \['x'\]"):
        credit_bench.suite({"benchmarks": listed}, models=["logit", "lda"])
    assert fresh_desk.runs() == []


def test_case_and_a_closing_stop_make_no_new_category():
    sector = FIRMS["sector"].mask(FIRMS.index % 7 == 0, FIRMS["sector"].str.upper() + ".")
    variables = setup_of(FIRMS.assign(sector=sector), **ROLES).dataset.schema.variables
    assert variables[0].levels == sorted(set(FIRMS["sector"]))


@pytest.mark.parametrize("labels", [("No", "YES"), ("Good", "bad"), (False, True), ("0.0", "1.0")])
def test_plain_targets_in_any_case(labels):
    frame = FIRMS.assign(default=np.where(BAD, labels[1], labels[0]))
    assert list(setup_of(frame, target="DEFAULT").dataset.y) == list(BAD)


@pytest.mark.slow
@pytest.mark.parametrize("world", careless.WORLDS)
def test_a_careless_user_gets_a_champion_that_is_right(desk, world):
    lender = careless.WORLDS[world](np.random.default_rng(0))
    found = careless.careless_run(lender, seed=0, models=["lightgbm"])
    # A tenth and 0.02, and two standard errors of a single run.
    assert found["mean PD / truth"] == pytest.approx(1, abs=0.2)
    assert found["stated - true AUC"] == pytest.approx(0, abs=0.05)


@pytest.mark.slow
def test_mlflow_run_spells_the_answers_as_parameters(fresh_desk):
    EVER.to_csv("ever.csv", index=False)
    command = [sys.executable, "-m", "mlflow", "run", ROOT, "--env-manager=local"]
    command += ["-P", "data=ever.csv", "-P", "target=default"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode and "-P time=year -P event=last_row" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "settings", "answer", "rows"),
    [
        (
            "american_bankruptcy.csv",
            {"target": "status_label"},
            {"time": "year", "event": "last_row"},
            77_332,
        ),
        ("italian_firms.sav", {"target": "BADGOOD", "positive": "1"}, {"drop": ["STATUS"]}, 1_272),
        ("5year.arff", {"target": "class"}, {"drop": ["Attr21"]}, 5_910),
        ("UCI_Credit_Card.csv", {"target": "default.payment.next.month"}, {}, 30_000),
        ("german.data", {"target": "21", "positive": "2"}, {}, 1_000),
        ("lending_club.csv", {"target": "loan_status", "positive": "Charged Off"}, {}, 39_786),
        ("give_me_some_credit.csv.gz", {"target": "SeriousDlqin2yrs"}, {}, 150_000),
        ("hmeq.sas7bdat", {"target": "BAD"}, {}, 5_960),
        ("bankloan_fr.csv", {"target": "defaut"}, {}, 700),
    ],
)
def test_the_public_files(public_data, file, settings, answer, rows):
    settings = settings | {"path": public_data / file}
    if answer:
        assert [answers[0] for answers in asked(None, **settings).values()] == [answer]
    dataset = setup_of(None, **settings, **answer).dataset
    assert len(dataset.y) == rows
    assert len(dataset.findings.settled + dataset.findings.messages("warning")) < 5
    if file.startswith("hmeq"):  # it holds jittered copies
        assert dataset.firm.max() < 0.7 * rows


@pytest.mark.slow
@pytest.mark.parametrize(
    "pair", [("hmeq.csv", "hmeq.sas7bdat"), ("UCI_Credit_Card.csv", "taiwan_cards.xlsx")]
)
def test_two_formats_of_one_table_agree(public_data, pair):
    first, second = (read_table(public_data / name) for name in pair)
    pd.testing.assert_frame_equal(first, second.set_axis(first.columns, axis=1), rtol=1e-6)
