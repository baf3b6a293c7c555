"""Exported SQL gives the answers of `score`, in SQLite, DuckDB and PostgreSQL."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from engines import in_duckdb, in_postgres, in_sqlite
from helpers import ROLES, UNEXPLAINED, ask, cli, logistic_labels, panel, refused, results_of
from pytest import approx

import credit_bench
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql_query import write_query

pytestmark = pytest.mark.usefixtures("desk")
FAMILIES = [
    "scorecard",
    "logit",
    "logit_ridge",
    "xgboost",
    "lightgbm",
    "catboost",
    "rcs_xgb1",
    "blend",
]
_ROUNDS = {
    "xgboost": "n_estimators",
    "lightgbm": "n_estimators",
    "catboost": "iterations",
    "rcs_xgb1": "params.n_estimators",
}
# DuckDB takes minutes to plan a query of a thousand trees.
SHORT = [
    {"model": name, "params": {_ROUNDS[name]: 10} if name in _ROUNDS else {}} for name in FAMILIES
]
LEVELS = ["O'Brien", 'say "no"', "銀行", "a\\b; DROP TABLE x --", "=1+1", "Retail"]


def awkward(seed, rows=1200):
    """Names and levels that would break a query, with blanks, codes and zero divisors."""
    rng = np.random.default_rng(seed)
    level, town = rng.integers(6, size=rows), rng.integers(40, size=rows)
    frame = pd.DataFrame(
        {
            "pd": np.arange(rows) // 2,
            "select": rng.lognormal(3, 1, rows).round(1),
            'size "net"\n; --': rng.integers(0, 40, rows).astype(float),
            "Ünterlage's": np.array(LEVELS)[level],
            "town": [f"T{k}" for k in town],
            "late": rng.choice([0, 1, 2, 3, 98, -1, np.nan], rows),
            "term": rng.choice([36, 60], rows),
        }
    ).rename(columns={'size "net"\n; --': 'size "net"; --'})
    risk = (
        level / 3
        + town / 30
        + np.log(frame["select"] / (frame.iloc[:, 2] + 1)) / 2
        + (frame["late"] == 98)
        + (frame["term"] > 40)
    )
    frame.loc[rng.random(rows) < 0.05, ["select", "Ünterlage's"]] = None
    return frame.assign(bad=logistic_labels(risk - 3.5, rng))


SIZE = 'size "net"; --'
SETTINGS = {
    "target": "bad",
    "group": "pd",
    "special": {"late": [98]},
    "missing": ["-1"],
    "trials": 0,
    "features": {
        "scale_by": SIZE,
        "scale": ["select"],
        "ratios": {"capped": f"min(late / `{SIZE}`, 2) + log(term)"},
    },
    "validation": {"folds": 2, "bootstrap": 100},
}


@pytest.fixture(scope="module")
def result(desk):
    models = [
        *(each for each in SHORT[:-1] if each["model"] != "lightgbm"),
        "lightgbm",
        "lda",
        "blend_exportable",
    ]
    return credit_bench.run(
        data=awkward(0), models=models, report=UNEXPLAINED, quiet=True, **SETTINGS
    )


def uri_of(result, model):
    return f"runs:/{result.leaderboard.set_index('model')['run_id'][model]}/model"


def agree(found, expected):
    assert found["pd"].to_numpy(float) == approx(expected["pd"].to_numpy(), abs=1e-5)
    for name in {"decision", "grade", "points"} & set(expected):
        assert found[name].tolist() == expected[name].tolist()


def check_engine(result, model, dialect, run):
    told = ask("export", "--model", uri_of(result, model), "--out=model.sql", "--dialect", dialect)
    query = Path("model.sql").read_text()
    fresh = awkward(1, 500)
    fresh.loc[:5, "town"] = ["t3", " T4 ", "Nowhere", "", None, "T5"]
    with warnings.catch_warnings(action="ignore"):
        agree(run(query, fresh), result.score(fresh, model))
    tests = pd.read_parquet(told["test_file"])  # a level starts like a formula
    expected = tests.filter(like="expected_")
    agree(
        run(query, tests.drop(columns=list(expected))),
        expected.rename(columns=lambda name: name[9:]),
    )


@pytest.mark.parametrize("model", [*FAMILIES[:-1], "blend_exportable"])
def test_sqlite(result, model):
    check_engine(result, model, "sqlite", in_sqlite)


@pytest.mark.slow
@pytest.mark.parametrize("model", [*FAMILIES[:-1], "blend_exportable"])
def test_duckdb_and_postgres(result, model, postgres):
    check_engine(result, model, "duckdb", in_duckdb)
    check_engine(result, model, "postgres", partial(in_postgres, address=postgres))


@pytest.mark.parametrize(
    ("model", "validation"),
    [
        *(
            ({"model": "logit", "encoder": name}, {})
            for name in ("woe", "uniform", "logistic", "winsorise", "log")
        ),
        ({"model": "lightgbm", "encoder": "woe"}, {"population_rate": 0.02}),
        ({"model": "scorecard", "encoder": "log"}, {}),
        ("scorecard", {"calibration": "isotonic"}),
        ("logit", {"calibration": "isotonic"}),
    ],
    ids=str,
)
def test_encoders_and_calibrations(model, validation):
    (found,) = results_of(
        awkward(0), models=[model], **(SETTINGS | {"validation": validation | {"folds": 2}})
    ).values()
    scorer, fresh = Scorer(found.model), awkward(1, 300)
    with warnings.catch_warnings(action="ignore"):
        agree(
            in_sqlite(write_query(scorer, "sqlite", "borrowers", []).text, fresh),
            answer_rows(scorer, fresh),
        )


@pytest.mark.parametrize(
    "formula",
    [
        "a / b / (1 / 2)",
        "1 / (a / b)",
        "max(log(a), 0 - 3)",
        "sqrt(a) - -b ** 0.5",
        "a ** b",
        "known(a / b) - known(log(b))",
        "a + 0.2 == b + 0.1",
        "a < b <= 1 or not b > 0",
        "a > 0 and abs(b) / a > 1",
    ],
)
def test_a_formula_is_blank_where_the_models_is(formula):
    from credit_bench.data.expressions import Expression
    from credit_bench.scoring.sql import Sql
    from credit_bench.scoring.sql_variables import Formula

    values = [np.nan, -2, 0, 0.1, 0.2, 3]
    rows = pd.DataFrame([(a, b) for a in values for b in values], columns=["a", "b"])
    if "a ** b" in formula:
        # A blank to the power 0 is 1 in NumPy; the parity test refuses such a model.
        rows = rows.dropna()
    expression = Expression(formula, rows)
    expected = expression.values({name: rows[name].to_numpy() for name in rows}, len(rows))
    for dialect, run in (("sqlite", in_sqlite), ("duckdb", in_duckdb)):
        query = Formula(expression, {"a": "a", "b": "b"}, Sql(dialect)).as_sql()
        assert run(f"SELECT {query} AS x FROM borrowers", rows)["x"].to_numpy(float) == approx(
            expected, nan_ok=True
        )


def test_another_model_is_refused_with_the_best_that_can_be_exported(result):
    said = refused("export", "--model", uri_of(result, "lda"), "--out=lda.sql")
    lines = result.leaderboard.set_index("model")
    best = lines.drop("lda").index[0]
    assert "'lda' cannot be exported" in said and uri_of(result, best) in said
    assert f"a gap of {lines['cv_auc'][best] - lines['cv_auc']['lda']:.3f}" in said
    assert not Path("lda.sql").exists()
    assert "Did you mean 'postgres'" in refused(
        "export", "--model", uri_of(result, "logit"), "--out=x.sql", "--dialect=postgre"
    )


def test_history_is_refused_by_name():
    result = credit_bench.run(
        data=panel(300), history=True, models=["logit"], report=UNEXPLAINED, quiet=True, **ROLES
    )
    assert "--history" in refused("export", "--model", uri_of(result, "logit"), "--out=x.sql")


def test_a_mismatch_writes_nothing():
    """Reading a zero as a blank is a setting that the query does not follow."""
    model = {"model": "lightgbm", "params": {"zero_as_missing": True}}
    result = credit_bench.run(
        data=awkward(0), models=[model], report=UNEXPLAINED, quiet=True, **SETTINGS
    )
    Path("kept.sql").write_text("as it was")
    answer = cli("export", "--model", uri_of(result, "lightgbm"), "--out=kept.sql")
    assert answer.code == 1 and "differs from the model" in answer.err
    assert Path("kept.sql").read_text() == "as it was" and not list(Path().glob("kept_test.*"))


def test_another_dialect_is_marked_as_untested(result):
    told = ask(
        "export",
        "--model",
        uri_of(result, "scorecard"),
        "--out=card.sql",
        "--dialect=mysql",
        "--table=risk.loans",
    )
    query = Path("card.sql").read_text()
    assert "UNTESTED" in query.splitlines()[1] and "untested" in told["warnings"][0]
    assert "FROM `risk`.`loans`" in query and "'a\\\\b; DROP TABLE x --'" in query


def engines_with(postgres):
    in_our_postgres = partial(in_postgres, address=postgres)
    return {"sqlite": in_sqlite, "duckdb": in_duckdb, "postgres": in_our_postgres}


PUBLIC = {
    "hmeq.csv": {"target": "BAD"},
    "lending_club.csv": {"target": "loan_status", "positive": "Charged Off"},
    "american_bankruptcy.csv": {
        "target": "status_label",
        "positive": "failed",
        "group": "company_name",
        "time": "year",
        "event": "last_row",
        "features": {"scale_by": "X10"},
        # With all 18 ratios the logit's query has 3 MB, which SQLite plans for 20 seconds.
        "drop": [f"X{number}" for number in (2, 3, 4, 5, 7, 9, 12, 13, 14, 16, 18)],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_in_all_three_engines(name, public_data, postgres):
    """Two folds, few trees, one logit and a sample of the rows keep this within CI's time."""
    models = [choice for choice in SHORT if choice["model"] != "logit_ridge"]
    settings = PUBLIC[name] | {"models": models, "trials": 0, "validation": {"folds": 2}}
    with warnings.catch_warnings(action="ignore"):
        table = credit_bench.read_table(public_data / name)
        if "group" in settings:
            results = results_of(table[table[settings["group"]].str.endswith("7")], **settings)
        else:
            results = results_of(None, path=str(public_data / name), **settings)
        rows = table.sample(2000, random_state=0)
        for choice in models:
            scorer = Scorer(results[choice["model"]].model)
            expected = answer_rows(scorer, rows)
            for dialect, run in engines_with(postgres).items():
                agree(run(write_query(scorer, dialect, "borrowers", []).text, rows), expected)


@pytest.mark.slow
def test_the_tutorials_rating_system_in_all_three_engines(desk, postgres):
    firms = panel(800)
    card = credit_bench.run(
        data=firms, target="default", group="firm_id", models=["scorecard"], trials=3, name="card"
    )
    uri = credit_bench.calibrate(
        card.promote()["uri"], long_run_rate=0.03, scale=7, floor=0.004, margin=0.1
    )["uri"]
    expected = credit_bench.load_model(uri).score(firms)
    assert expected["grade_pd"].nunique() == 7
    for dialect, answer in engines_with(postgres).items():
        ask("export", "--model", uri, "--dialect", dialect, "--out=card.sql")
        found = answer(Path("card.sql").read_text(), firms)
        np.testing.assert_allclose(
            found[["pd", "grade_pd"]], expected[["pd", "grade_pd"]], rtol=1e-12
        )
        assert list(found["decision"]) == list(expected["decision"])
