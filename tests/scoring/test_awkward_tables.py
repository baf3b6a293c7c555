"""A query gives the model's PDs or an error, and never another number."""

import sqlite3
from functools import cache, partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest
import sqlglot
from engines import in_duckdb, in_postgres, in_sqlite
from helpers import UNEXPLAINED, ask, logistic_labels, results_of
from hypothesis import given, settings
from hypothesis import strategies as st

import credit_bench
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql import DIALECTS
from credit_bench.scoring.sql_query import write_query

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAILURES = (sqlite3.Error, pd.errors.DatabaseError, duckdb.Error, psycopg.Error)
SETTINGS = {
    "target": "bad",
    "categorical": ["product", "branch"],
    "special": {"late": [98]},
    "trials": 0,
}


def loans(seed, rows=1500):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "product": rng.choice(["1", "2", "3", None], rows),
            "branch": rng.choice(["007", "010", "47.10"], rows),
            "owner": rng.choice(["Yes", "No"], rows),
            "rating": rng.choice(["AA", "Aa", "Süd"], rows),
            "debt": rng.integers(1, 20, rows) / 20,
            "late": rng.choice([0, 1, 2, 98], rows),
        }
    )
    risk = frame.isin(["2", "010", "No", "Aa", 98]).sum(axis=1) + 2 * frame["debt"]
    cover = rng.integers(1, 90, rows)
    frame["cover"] = [f"{each}%" for each in cover]
    return frame.assign(bad=logistic_labels(risk - cover / 40 - 3, rng))


@pytest.fixture(scope="module")
def scorers():
    models = ["scorecard", {"model": "lightgbm", "params": {"n_estimators": 15}}]
    found = results_of(loans(0), models=models, validation={"folds": 2}, **SETTINGS)
    return [Scorer(found[name].model) for name in ("scorecard", "lightgbm")]


def with_cell(value):
    return lambda column: column.mask(column.index % 4 == 0, value)


def as_text(value):
    return lambda column: with_cell(value)(column.astype("str"))


# Each changes one column in a way that a load or an export may, and whether the query must cope.
CHANGES = [
    ("product", lambda column: column.astype(float), True),
    ("branch", lambda column: column.astype(float), True),
    ("product", with_cell(""), True),
    ("product", with_cell("9"), True),
    ("owner", lambda column: column == "Yes", True),
    ("owner", lambda column: " " + column.str.upper(), True),
    ("owner", with_cell("N/A"), True),
    ("rating", lambda column: column.str.upper(), True),
    ("debt", with_cell(np.nan), True),
    ("debt", with_cell(np.inf), True),
    ("debt", with_cell(-np.inf), True),
    ("debt", as_text(""), True),
    ("debt", as_text("NaN"), True),
    ("debt", as_text("0.5 or so"), False),
    ("debt", as_text("0,5"), False),
    ("late", lambda column: column.astype(float), True),
    ("late", as_text("?"), False),
    ("cover", lambda column: (100 * column).round(), True),
    ("cover", as_text("5%"), False),
]
TABLES = st.lists(st.sampled_from(CHANGES), min_size=1, max_size=4, unique_by=lambda each: each[0])


@cache
def query_of(scorer, dialect):
    return write_query(scorer, dialect, "borrowers", []).text


def check(scorers, dialect, run, changes):
    rows = loans(1, 60).drop(columns="bad")
    rows["cover"] = rows["cover"].str.rstrip("%").astype(float) / 100
    for name, change, _ in changes:
        rows[name] = change(rows[name])
    for scorer in scorers:
        try:
            found = run(query_of(scorer, dialect), rows)
        except FAILURES:
            assert not all(must_cope for *_, must_cope in changes)
        else:
            expected = answer_rows(scorer, rows)["pd"].to_numpy()
            assert found["pd"].to_numpy(float) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@settings(max_examples=25)
@given(TABLES)
def test_sqlite(scorers, changes):
    check(scorers, "sqlite", in_sqlite, changes)


@pytest.mark.slow
@settings(max_examples=40)
@given(TABLES)
def test_duckdb_and_postgres(scorers, postgres, changes):
    check(scorers, "duckdb", in_duckdb, changes)
    check(scorers, "postgres", partial(in_postgres, address=postgres, keeps_nan=True), changes)


def test_a_missing_column_is_an_error(scorers):
    query = write_query(scorers[0], "sqlite", "borrowers", []).text
    with pytest.raises(FAILURES, match=r"no such column: t\.debt"):
        in_sqlite(query, loans(1, 5).rename(columns={"debt": "debt "}))


@pytest.mark.slow
@pytest.mark.parametrize("dialect", DIALECTS)
def test_no_alias_hides_a_column_and_the_query_parses(scorers, dialect):
    query = sqlglot.parse_one(write_query(scorers[0], dialect, "borrowers", ["pd"]).text, dialect)
    for select in query.find_all(sqlglot.exp.Select):
        aliases = {each.alias.casefold() for each in select.expressions}
        read = [
            column for each in select.expressions for column in each.find_all(sqlglot.exp.Column)
        ]
        assert not aliases & {column.name.casefold() for column in read if not column.table}


def test_sql_server_gets_doubles_long_text_and_shallow_cases(scorers):
    card = write_query(scorers[0], "tsql", "borrowers", []).text
    assert "POWER(CAST(2 AS FLOAT)" in card and "N'Süd'" in card and "NVARCHAR(4000)" in card
    (logit,) = results_of(loans(0).assign(debt=np.arange(1500) ** 0.5), **SETTINGS).values()
    query = sqlglot.parse_one(write_query(Scorer(logit.model), "tsql", "t", []).text, "tsql")

    def depth(node):
        return node is not None and isinstance(node, sqlglot.exp.Case) + depth(node.parent)

    assert 3 < max(map(depth, query.find_all(sqlglot.exp.Case))) <= 10


def test_unused_columns_are_not_carried():
    noise = pd.DataFrame(np.random.default_rng(0).integers(0, 9, (1500, 60))).add_prefix("noise")
    model = {"model": "lightgbm", "params": {"n_estimators": 1, "num_leaves": 2}}
    (found,) = results_of(loans(0).join(noise), models=[model], special=8, trials=0).values()
    assert "noise" not in write_query(Scorer(found.model), "postgres", "borrowers", []).text


def test_no_file_is_replaced_unasked_and_none_is_opened_to_others(desk):
    quiet = {"report": UNEXPLAINED, "quiet": True}
    run = credit_bench.run(data=loans(0), models=["scorecard"], **SETTINGS, **quiet)
    flags = ["--model", f"runs:/{run.leaderboard['run_id'][0]}/model", "--out=loans.sql"]
    Path("loans_test.csv").write_text("mine")
    assert ask("export", *flags)["test_file"] == "loans_test_2.csv"
    Path("loans.sql").chmod(0o600)
    assert ask("export", *flags)["test_file"] == "loans_test_2.csv"  # its own may go
    assert Path("loans_test.csv").read_text() == "mine"
    assert Path("loans.sql").stat().st_mode & 0o777 == 0o600
