"""One borrower gets one answer, by every route."""

import io
import warnings

import mlflow
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyreadstat
import pytest
from helpers import UNEXPLAINED, ask, awkward_book, logistic_labels, results_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import credit_bench
from credit_bench import InputError, read_table
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.scorer import Scorer
from credit_bench.tracking.flavour import save_model

pytestmark = pytest.mark.usefixtures("desk")
BOOK = awkward_book(0)
WRITERS = {
    "csv": pd.DataFrame.to_csv,
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": pd.DataFrame.to_excel,
}


def trained(data, **options):
    source = {"path": data} if isinstance(data, str) else {}
    return results_of(None if source else data, **source, **options)["logit"].model


def answers(model, rows):
    with warnings.catch_warnings(record=True, action="always") as told:
        answer = answer_rows(Scorer(model), rows)
    assert bool(told) == (answer["notes"] != "").any()
    return answer


def quietly_read(path, **options):
    with warnings.catch_warnings(action="ignore"):
        return read_table(path, **options)


@pytest.fixture(scope="module")
def model(desk):
    BOOK.to_csv("book.csv", index=False)
    return trained("book.csv", categorical="sector")


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 10_000))
def test_every_route_and_format_agrees_on_the_file_and_on_each_row(tmp_path_factory, seed):
    folder, book = tmp_path_factory.mktemp("routes"), awkward_book(seed)
    book.to_csv(folder / "book.csv", index=False)
    stored = trained(str(folder / "book.csv"), categorical="sector")
    save_model(stored, folder / "model")
    scorer, served = Scorer(stored), mlflow.pyfunc.load_model(str(folder / "model"))
    expected = answer_rows(scorer, book)["pd"]
    assert expected.nunique() == len(book)
    for at in [book.index, *([k] for k in range(4))]:
        for ending, write in WRITERS.items():
            write(book.loc[at], path := folder / f"rows.{ending}", index=False)
            ask("score", path, "--model", folder / "model", "--out", folder / "scores.parquet")
            typed = quietly_read(path)
            found = [pd.read_parquet(folder / "scores.parquet"), served.predict(typed)]
            for answer in [*found, answer_rows(scorer, path), answer_rows(scorer, typed)]:
                assert answer["pd"].to_numpy() == approx(expected[at].to_numpy(), abs=1e-12)
                assert (answer["notes"] == "").all()


def test_run_and_score_take_polars_arrow_a_series_a_dict_and_a_path(model):
    table = polars.from_pandas(BOOK).with_columns(polars.col("sector").cast(polars.Categorical))
    result = credit_bench.run(
        data=table, target="bad", models=["logit"], report=UNEXPLAINED, quiet=True
    )
    expected, first = answers(model, BOOK)["pd"].to_numpy(), BOOK.iloc[0]
    for rows in (table, table.lazy(), pa.Table.from_pandas(BOOK), "book.csv", BOOK.to_dict("list")):
        assert result.score(rows)["pd"].to_numpy() == approx(expected)
    for row in (first, first.to_dict(), [first.to_dict()]):
        assert result.score(row)["pd"].tolist() == approx(expected[:1])
    assert list(result.score(BOOK.iloc[7], reasons=1).index) == [7]
    with pytest.raises(InputError, match="named columns"):
        result.score(np.zeros((1, 11)))


@pytest.mark.parametrize(
    "reader", [quietly_read, lambda path: pd.read_csv(path, dtype=str, keep_default_na=False)]
)
def test_a_model_trained_on_a_table_scores_the_file_as_the_files_model_does(model, reader):
    other = trained(reader("book.csv"), categorical="sector")
    assert answers(other, "book.csv")["pd"].to_numpy() == approx(
        answers(model, "book.csv")["pd"].to_numpy()
    )


def test_what_pandas_has_lost_is_kept_in_training_and_reported_in_scoring(model):
    frame = pd.read_csv("book.csv")
    own = trained(frame, categorical="sector")
    assert answers(own, "book.csv")["pd"].to_numpy() == approx(answers(own, frame)["pd"].to_numpy())
    answer, lost = answers(model, frame), (BOOK["pledge"] == "None") | (BOOK["country"] == "NA")
    assert list(answer["notes"].str.contains("may have been")) == list(lost)
    assert answer["pd"][~lost].to_numpy() == approx(answers(model, BOOK)["pd"][~lost].to_numpy())


@pytest.mark.parametrize(
    ("change", "same_as", "note"),
    [
        ({"job": "1 yeer"}, None, "job: '1 yeer' was not seen"),
        ({"term": None}, None, "term: blank"),
        ({"term": "3 years"}, {"term": 3}, "its unit is 'year'"),
        ({"cover": "2%"}, {"cover": 0.02}, ""),
        ({"job": 1}, {"job": "1 year"}, ""),
        ({"sector": 1.5, "branch": 7}, {"sector": "01.50", "branch": "007"}, ""),
    ],
)
def test_a_cell_is_understood_or_doubted(model, change, same_as, note):
    row = BOOK.iloc[0].to_dict()
    answer = answers(model, row | change).iloc[0]
    assert note in answer["notes"] and bool(note) == bool(answer["notes"])
    assert same_as is None or answer["pd"] == answers(model, row | same_as)["pd"][0]


def simple(**columns):
    rng, (values,) = np.random.default_rng(0), columns.values()
    rank = pd.Series(values).rank(pct=True).to_numpy()
    return pd.DataFrame(columns).assign(bad=logistic_labels(3 * rank - 2.5, rng))


def test_false_is_no_but_not_female():
    flags = trained(simple(arrears=["Yes", "No"] * 200))
    assert answers(flags, {"arrears": [False, True]}).equals(
        answers(flags, {"arrears": ["No", "Yes"]})
    )
    assert "not seen" in answers(trained(simple(sex=["F", "M"] * 200)), {"sex": False})["notes"][0]


def test_percentages_and_points_are_told_apart_row_by_row():
    rates = np.linspace(2, 30, 400).round(1)
    signed, bare = trained(simple(rate=[f"{rate}%" for rate in rates])), trained(simple(rate=rates))
    for stored in (signed, bare):
        answer = answers(stored, {"rate": ["12.5%", 12.5]})
        assert answer["pd"][0] == approx(answer["pd"][1]) and (answer["notes"] != "").sum() == 1


def test_a_lone_1234_is_read_with_the_models_decimal_mark():
    simple(ratio=np.linspace(0.5, 2.5, 400).round(3)).to_csv(
        "commas.csv", sep=";", decimal=",", index=False
    )
    stored = trained("commas.csv")
    pd.DataFrame({"ratio": ["1,234"], "name": "x"}).to_csv("one.csv", sep=";", index=False)
    for rows in ("one.csv", {"ratio": "1,234"}):
        assert answers(stored, rows).equals(answers(stored, {"ratio": 1.234}))


@pytest.mark.parametrize("reader", [str, read_table])
def test_declared_missing_codes_stay_missing_in_a_csv_file(reader):
    coded = simple(income=np.where(np.arange(400) % 8, np.arange(400.0), -9))
    pyreadstat.write_sav(coded, "coded.sav", missing_ranges={"income": [{"lo": -9, "hi": -1}]})
    answer = answers(
        trained(reader("coded.sav")), pd.read_csv(io.StringIO("income,name\n-9,a\n,b\n0,c\n"))
    )["pd"]
    assert answer[0] == answer[1] != answer[2]


def test_a_file_in_a_code_page_is_scored_with_its_levels():
    trades = simple(trade=["Služby", "Průmysl", "Zemědělství", "Služby"] * 100)
    stored = trained(trades)
    for rows in (trades, trades.iloc[[1]]):
        rows.to_csv("czech.csv", index=False, encoding="cp1250")
        assert answers(stored, "czech.csv")["pd"].tolist() == answers(stored, rows)["pd"].tolist()
