"""A scorecard's PMML gives the answers of `score` in pypmml, an engine that we did not write."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from engines import in_sqlite
from helpers import ROLES, UNEXPLAINED, ask, cli, logistic_labels, panel, refused, results_of
from pytest import approx

import credit_bench
from credit_bench.data.expressions import Expression
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.pmml import PmmlScorecard
from credit_bench.scoring.pmml_formulas import Formula
from credit_bench.scoring.pmml_xml import Fields, declared, document, element
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql_proof import probe_rows
from credit_bench.scoring.sql_query import write_query

pytestmark = [pytest.mark.usefixtures("desk"), pytest.mark.filterwarnings("ignore::UserWarning")]
NAMESPACE = "http://www.dmg.org/PMML-4_4"
QUICK = {"trials": 0, "validation": {"folds": 2, "bootstrap": 100}}
SIZE = 'size <"net"> & co'
LEVELS = ["O'Brien", 'say "no"', "銀行", "a\\b ]]> <!--", "two  spaces", "bell\x07", "a\nb", "x y"]


def awkward(seed, rows=2500):
    """Names and levels that would break XML or clash with ours, with codes and zero divisors."""
    rng = np.random.default_rng(seed)
    level, kind = rng.integers(len(LEVELS), size=rows), rng.integers(4, size=rows)
    frame = pd.DataFrame(
        {
            "pd": rng.lognormal(3, 1, rows).round(1),
            SIZE: rng.integers(0, 40, rows).astype(float),
            "points": rng.choice([0, 1, 2, 3, 98, -1, np.nan], rows),
            "points amount": rng.normal(size=rows).round(2),
            "trade": np.array(LEVELS)[level],
            "kind": np.array(["1", "2", "007", "3+"])[kind],
            "owns": rng.random(rows) < 0.5,
            "rate": rng.integers(1, 200, rows) / 10,
        }
    )
    risk = level / 3 + kind / 2 + np.log(frame["pd"] / (frame[SIZE] + 1)) / 2 + frame["rate"] / 10
    risk += (frame["points"] == 98) + frame["owns"] + frame["points amount"] / 2
    frame.loc[rng.random(rows) < 0.05, ["pd", "trade"]] = None
    frame["rate"] = frame["rate"].map("{}%".format)
    return frame.assign(bad=logistic_labels(risk - 5, rng))


def typed(frame):
    """The rows as a lender's system holds them, with a percentage as a fraction."""
    return frame.assign(rate=frame["rate"].map(lambda cell: float(f"{cell[:-1]}e-2")))


FEATURES = {
    "scale_by": SIZE,
    "scale": ["pd", "points"],
    "ratios": {"capped": f"min(points / `{SIZE}`, 2) + log(rate)"},
}
SETTINGS = QUICK | {
    "target": "bad",
    "group": "none",
    "special": {"points": [98]},
    "missing": ["-1"],
    "features": FEATURES,
}


@pytest.fixture(scope="module")
def result(desk):
    models = ["scorecard", "logit", "lda"]
    return credit_bench.run(
        data=awkward(0), models=models, report=UNEXPLAINED, quiet=True, **SETTINGS
    )


@pytest.fixture(scope="module")
def engine():
    """Gives a function from a file's text and some rows to the engine's answers."""
    if not shutil.which("java"):
        pytest.skip("install Java to run this test")
    from pypmml import Model

    def answers(text, rows):
        # Given a DataFrame, pypmml would round each number to ten decimals.
        cells = rows.astype(object).where(rows.notna(), None).to_dict("records")
        return pd.DataFrame(json.loads(Model.fromString(text).predict(json.dumps(cells))))

    yield answers
    Model.close()


def uri_of(result, model):
    return f"runs:/{result.leaderboard.set_index('model')['run_id'][model]}/model"


def agree(found, expected):
    for name in expected:
        if expected[name].dtype.kind in "fi" and expected[name].notna().any():
            assert found[name].tolist() == approx(expected[name].tolist(), rel=1e-9), name
        else:
            cells = [each[name].astype(object).fillna("").tolist() for each in (found, expected)]
            assert cells[0] == cells[1], name


def with_codes(answers, names):
    """The answers of `score`, with each reason cut down to the variable that it starts with."""
    longest_first = sorted(names, key=len, reverse=True)

    def code(reason):
        return next(name for name in longest_first if reason.startswith(f"{name} "))

    reasons = answers.filter(like="reason_").map(code, na_action="ignore")
    return answers.drop(columns="notes").assign(**reasons)


def check(engine, scorer, rows):
    """Holds the engine against the test rows, and against `score` on these rows."""
    scorecard = PmmlScorecard(scorer, reasons=12)
    text = scorecard.text("", "")
    probes = probe_rows(scorer, scorecard.edges)
    agree(engine(text, probes), scorecard.expected(probes))
    expected = with_codes(answer_rows(scorer, rows, reasons=12), scorer.schema.names)
    agree(engine(text, rows), expected.rename(columns=scorecard.outputs))


def scorer_of(frame, model="scorecard", **settings):
    *_, last = results_of(frame, models=[model], **settings).values()
    return Scorer(last.model)


@pytest.mark.slow
def test_each_spelling_of_a_percentage_at_an_edge_gets_the_same_points(engine):
    """As floats, 7.4 / 100 is over 0.074."""
    rng = np.random.default_rng(0)
    rates = rng.choice([5.2, 7.4, 9.0], 900)
    frame = pd.DataFrame({"rate": [f"{each}%" for each in rates]})
    frame["bad"] = logistic_labels(2.0 * (rates > 8) - 2, rng)
    features = {"bins": {"rate": {"edges": [0.074]}}}
    settings = QUICK | {"target": "bad", "group": "none", "features": features}
    scorer = Scorer(results_of(frame, models=["scorecard"], **settings)["scorecard_edited"].model)
    rows = pd.DataFrame({"rate": ["5.2%", "7.4%", "0.074", "7.4", "7.41"]})
    safe, *at_the_edge, risky = answer_rows(scorer, rows)["points"]
    assert at_the_edge == [safe] * 3 and risky < safe
    in_pmml = engine(PmmlScorecard(scorer, 0).text("", ""), rows[2:])
    in_sql = in_sqlite(write_query(scorer, "sqlite", "borrowers", []).text, rows[2:])
    assert list(in_pmml["points"]) == list(in_sql["points"]) == [safe, safe, risky]


def test_the_file_is_a_scorecard_with_the_printed_points():
    (fitted,) = results_of(awkward(0, 800), models=["scorecard"], **SETTINGS).values()
    root = ElementTree.fromstring(PmmlScorecard(Scorer(fitted.model), 4).text("", ""))
    names = {"": NAMESPACE}
    printed = pd.DataFrame(fitted.details.table)
    assert float(root.find("Scorecard", names).get("initialScore")) == printed["points"][0]
    characteristics = {each.get("name"): each for each in root.iterfind(".//Characteristic", names)}
    for term, lines in printed[1:].groupby("term"):
        points = {float(each.get("partialScore")) for each in characteristics[term]}
        assert points == set(lines["points"])
    kinds = ("DataField", "DerivedField", "OutputField")
    fields = [each.get("name") for kind in kinds for each in root.iterfind(f".//{kind}", names)]
    assert len(fields) == len(set(fields)) and {"pd", "model_pd", SIZE} < set(fields)


@pytest.mark.slow
def test_the_command_says_what_was_not_run_and_replaces_its_own_test_rows(result):
    answer = cli("export", "--model", uri_of(result, "scorecard"), "--out=card.pmml")
    assert "No PMML engine has run this file" in answer.out and "'model_pd'" in answer.err
    again = ask("export", "--model", uri_of(result, "scorecard"), "--out=card.pmml", "--reasons=1")
    assert again["test_file"] == "card_test.csv"
    assert list(pd.read_csv("card_test.csv").filter(like="reason")) == ["expected_reason_1"]


@pytest.mark.slow
def test_a_column_that_xml_cannot_name_is_refused():
    frame = panel(300).rename(columns={"leverage": "lever\x07age"})
    with pytest.raises(credit_bench.InputError, match=r"lever\\x07age.*Rename the column"):
        PmmlScorecard(scorer_of(frame, **ROLES, **QUICK), 4)


@pytest.mark.slow
def test_another_model_is_refused_with_the_ways_to_serve_it(result):
    for model, has_sql in {"logit": True, "lda": False}.items():
        said = refused("export", "--model", uri_of(result, model), "--out=other.pmml")
        assert "`credit-bench score`" in said and "`mlflow models serve`" in said
        assert uri_of(result, "scorecard") in said and ("SQL" in said) == has_sql
    assert not list(Path().glob("other*"))


@pytest.mark.parametrize(
    ("out", "flag"),
    [
        ("x.pmml", "--dialect=postgres"),
        ("x.pmml", "--table=borrowers"),
        ("x.pmml", "--keep=id"),
        ("x.sql", "--reasons=2"),
    ],
)
def test_a_flag_of_the_other_format_is_refused(out, flag):
    said = refused("export", "--model=models:/any@champion", f"--out={out}", flag)
    assert f"{flag.split('=')[0]} is only for" in said


@pytest.mark.slow
def test_history_is_refused_and_sql_is_not_offered():
    result = credit_bench.run(
        data=panel(300), history=True, models=["scorecard"], quiet=True, **ROLES, **QUICK
    )
    said = refused("export", "--model", uri_of(result, "scorecard"), "--out=x.pmml")
    assert "--history" in said and "SQL" not in said


@pytest.mark.slow
def test_a_void_benchmark_is_named_in_the_header():
    scorer = scorer_of(panel(300), **ROLES, **QUICK)
    scorer.description.void = "A column <leaks> the label.\x1b"
    header = ElementTree.fromstring(PmmlScorecard(scorer, 4).text("", ""))[0]
    assert "WARNING" in header[1].text and "A column <leaks> the label.\\x1b" in header[1].text


@pytest.mark.slow
def test_the_test_rows_pass_in_the_engine(result, engine):
    told = ask("export", "--model", uri_of(result, "scorecard"), "--out=tested.pmml")
    tests = pd.read_csv(told["test_file"], dtype=str, keep_default_na=False)
    expected = pd.read_csv(told["test_file"]).filter(like="expected_")
    found = engine(Path("tested.pmml").read_text("utf-8"), tests.drop(columns=list(expected)))
    agree(found, expected.rename(columns=lambda name: name.removeprefix("expected_")))


@pytest.mark.slow
def test_the_answers_do_not_depend_on_where_the_parsers_buffer_ends(engine):
    scorer = scorer_of(awkward(0), **SETTINGS)
    scorecard = PmmlScorecard(scorer, 1)
    probes = probe_rows(scorer, scorecard.edges)
    expected = scorecard.expected(probes)
    for padding in range(0, 200, 10):
        agree(engine(scorecard.text("x" * padding, ""), probes), expected)


EDITED = {"rate": {"edges": [0.07, 0.1]}, "kind": {"groups": [["1", "007"], ["2"]]}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("scorecard", {}),
        ("scorecard", {"validation": {"folds": 2, "calibration": "isotonic"}}),
        ("scorecard", {"validation": {"folds": 2, "population_rate": 0.02}}),
        ("scorecard", {"features": FEATURES | {"bins": EDITED}, "money": {"cutoff_pd": 0.1}}),
        ({"model": "scorecard", "encoder": "log"}, {}),
        ({"model": "scorecard", "encoder": "woe"}, {}),
        ({"model": "scorecard", "params": {"double_points": 3}}, {}),  # so that reasons tie
    ],
    ids=["plain", "isotonic", "population", "edited", "log", "woe", "ties"],
)
def test_the_engine_gives_the_answers_of_score(engine, model, settings):
    fresh = awkward(1, 400)
    fresh.loc[:5, "trade"] = ["o'brien", " x y ", "Nowhere", "", "N/A", "bell\\x07"]
    fresh.loc[6, ["points", SIZE]] = 196, 2  # the ratio is the code by chance
    check(engine, scorer_of(awkward(0), model, **SETTINGS | settings), typed(fresh))


@pytest.mark.slow
def test_each_form_of_a_cell_gets_the_answer_of_score_or_none(engine):
    scorer = scorer_of(awkward(0), **SETTINGS)
    text = PmmlScorecard(scorer, 2).text("", "")
    usual = typed(awkward(1, 50)).dropna().iloc[0].to_dict()
    forms = {
        "kind": [2, 2.0, "2.0", 7, "007", -1, -1.0, 5, True],
        "owns": [True, False, "TRUE", "false", 1, 0.0, "1", None],
        "rate": [0.15, 15, "15", " 0.15 ", "1.5E-1", -1],
        "points amount": ["", " ", "NA", "n/a", "Infinity", "NaN", "-0.0", "+.5"],
    }
    cells = [usual | {name: cell} for name, listed in forms.items() for cell in listed]
    expected = pd.concat([answer_rows(scorer, row) for row in cells])
    found = engine(text, pd.DataFrame(cells, dtype=object))
    assert found["model_points"].tolist() == expected["points"].tolist()
    assert found["notes"].isna().all()
    faulty = [usual | {"rate": cell} for cell in ("abc", "15%", "1,5", "2d", "0x10")]
    found = engine(text, pd.DataFrame(faulty))
    assert found.drop(columns="notes").isna().all(axis=None)
    assert set(found["notes"]) == {"rate: the cell must hold a plain number."}


@pytest.mark.slow
def test_ranges_that_a_file_declares_as_missing(engine):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"debt": rng.integers(100, size=2000), "job": rng.integers(4, size=2000)})
    frame["bad"] = logistic_labels(frame["debt"] / 30 + frame["job"] / 2 - 4, rng)
    frame.loc[:200, ["debt", "job"]] = 995
    codes = [{"lo": 990, "hi": 999}]
    pyreadstat.write_sav(
        frame,
        "coded.sav",
        missing_ranges={"debt": codes, "job": codes},
        variable_value_labels={"job": dict(enumerate(["Clerk", "Nurse", "Cook", "Pilot"]))},
    )
    scorer = scorer_of(None, path="coded.sav", group="none", **QUICK)
    assert all(variable.missing_ranges for variable in scorer.schema.inputs)
    values = [0, 1, 3, 989, 990, 993.5, 999, 1000]
    check(engine, scorer, pd.DataFrame({"debt": values, "job": values}))


@pytest.mark.slow
def test_a_refitted_and_a_calibrated_version(engine):
    firms = panel(800)
    card = credit_bench.run(data=firms, models=["scorecard"], name="card", **ROLES, **QUICK)
    refitted = card.promote(refit=True, data=firms)["uri"]
    rated = credit_bench.calibrate(refitted, long_run_rate=0.03, scale=7, floor=0.004, margin=0.1)
    rows = firms.head(600)
    for uri in (refitted, rated["uri"]):
        ask("export", "--model", uri, "--out=rated.pmml")
        expected = with_codes(credit_bench.load_model(uri).score(rows, reasons=4), firms)
        agree(engine(Path("rated.pmml").read_text("utf-8"), rows), expected)
    assert expected["grade_pd"].nunique() > 3 and expected["pd"].min() == 0.004


FORMULAS = [
    "a / b / (1 / 2)",
    "1 / (a / b)",
    "max(log(a), 0 - 3)",
    "sqrt(a) - -b ** 0.5",
    "a ** b",
    "min(a ** b, 5)",
    "min((a / b) ** -1, 5) + max((a / b) ** 3, -5)",
    "2 ** (a / b)",
    "known(a / b) - known(log(b)) + known(max(a / b, 0))",
    "a + 0.2 == b + 0.1",
    "a < b <= 1 or not b > 0",
    "a > 0 and abs(b) / a > 1",
    "a / b >= 1 / b",
    "min(a / -b, 5)",
    "min(1 / (a * b), 5)",
    "min(a / b - 1 / b, 5)",
    "max(a / b + 1 / b, -5)",
    "min(a / b * a, 5)",
    "min(sqrt(a / b), 5) + min(log(a / b), 5)",
    "+a != b",
]


@pytest.mark.slow
def test_a_formula_is_blank_where_the_models_is(engine):
    values = [np.nan, -2, 0, 0.1, 0.2, 1, 3]
    rows = pd.DataFrame([(a, b) for a in values for b in values], columns=["a", "b"])
    fields = Fields(rows)
    outputs = []
    for formula in FORMULAS:
        field = Formula("ratio", Expression(formula, rows), str, fields).add()
        value = element("FieldRef", field=field)
        outputs.append(declared("OutputField", formula, True, value, feature="transformedValue"))
    no_points = element("Characteristic", element("Attribute", element("True"), partialScore=0))
    model = element(
        "Scorecard",
        element("MiningSchema", *(element("MiningField", name=name) for name in rows)),
        element("Output", *outputs),
        element("LocalTransformations", *fields.derived),
        element("Characteristics", no_points),
        functionName="regression",
        useReasonCodes="false",
    )
    columns = element("DataDictionary", *(declared("DataField", name, True) for name in rows))
    root = element("PMML", element("Header"), columns, model, xmlns=NAMESPACE, version="4.4")
    found = engine(document(root), rows)
    for formula in FORMULAS:
        expected = Expression(formula, rows).values(
            {n: rows[n].to_numpy() for n in rows}, len(rows)
        )
        assert found[formula].to_numpy(float) == approx(expected, nan_ok=True), formula


PUBLIC = {
    "hmeq.csv": {"target": "BAD", "features": {"ratios": {"ltv": "(LOAN + MORTDUE) / VALUE"}}},
    "lending_club.csv": {"target": "loan_status", "positive": "Charged Off"},
    "american_bankruptcy.csv": {
        "target": "status_label",
        "positive": "failed",
        "group": "company_name",
        "time": "year",
        "event": "last_row",
        "features": {"scale_by": "X10"},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_public_files(name, public_data, engine):
    scorer = scorer_of(None, path=str(public_data / name), **PUBLIC[name], **QUICK)
    check(engine, scorer, credit_bench.read_table(public_data / name).sample(2000, random_state=0))
