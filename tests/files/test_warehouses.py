"""Exports from warehouses and statistics programs: ids, dates, folders and encodings."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from helpers import setup_of

from credit_bench import InputError, read_table
from credit_bench.config.loading import load_experiment

RNG = np.random.default_rng(0)
BASE = pd.DataFrame(
    {
        "debt": RNG.random(400).round(4),
        "income": RNG.integers(20, 220, 400),
        "bad": np.arange(400) % 4 == 0,
    }
)
DAY = pd.Timestamp(2020, 7, 1)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dataset(frame, **settings):
    frame.to_csv("t.csv", index=False)
    return setup_of(None, path="t.csv", target="bad", **settings).dataset


def write_parquet(values, kind, **options):
    pq.write_table(
        pa.Table.from_pandas(BASE).append_column("x", pa.array(values, kind)),
        "t.parquet",
        **options,
    )


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([None, *(19 * 10**17 + k // 2 for k in range(1, 400))], pa.int64()),
        ([None, *(2**63 + k // 2 for k in range(1, 400))], pa.uint64()),
        ([None, *(Decimal(4 * 10**17 + k // 2) for k in range(1, 400))], pa.decimal128(38, 10)),
        ([None, *(Decimal(10**45 + k // 2) for k in range(1, 400))], pa.decimal256(60, 0)),
        ([None, *(-(10**18) - k // 2 for k in range(1, 400))], pa.int64()),
    ],
)
def test_long_ids_stay_exact(values, kind):
    write_parquet(values, kind)
    in_memory = [pq.read_table("t.parquet"), pd.read_parquet("t.parquet", dtype_backend="pyarrow")]
    for source in ["t.parquet", *in_memory, BASE.assign(x=pd.Series(values, dtype=object))]:
        assert read_table(source)["x"][1:].tolist() == [str(value) for value in values[1:]]


def test_ids_that_pandas_has_rounded_are_warned_of():
    rounded = BASE.assign(firm=19e17 + 256.0 * np.arange(400))
    assert "last digits" in " ".join(
        setup_of(rounded, target="bad", group="firm").dataset.findings.messages("warning")
    )


def test_decimals_are_the_numbers_that_a_csv_file_gives():
    write_parquet([Decimal(k) / 1000 for k in range(400)], pa.decimal128(38, 10))
    assert read_table("t.parquet")["x"].tolist() == [k / 1000 for k in range(400)]


def test_a_folder_with_partitions(tmp_path):
    frame = BASE.assign(year=2019 + BASE.index % 3, branch=np.where(BASE.index % 2, "007", "a/b"))
    pq.write_to_dataset(pa.Table.from_pandas(frame), "book", partition_cols=["year", "branch"])
    (tmp_path / "book/_SUCCESS").touch()
    found = read_table("book").sort_values(list(frame), ignore_index=True)
    pd.testing.assert_frame_equal(found, frame.sort_values(list(frame), ignore_index=True))
    assert len(setup_of(None, path="book", target="bad", time="year").dataset.sha256) == 64
    (tmp_path / "book/_delta_log").mkdir()
    with pytest.raises(InputError, match="deleted or"):
        read_table("book")


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(500, 1300, 2), pd.Index(RNG.permutation(10**5)[:400])]
)
def test_an_index_is_an_id(index):
    frame = BASE.set_axis(index.rename("borrower"))
    frame.to_parquet("t.parquet")
    assert read_table("t.parquet")["borrower"].tolist() == list(index)
    for source in (frame, read_table("t.parquet")):
        assert setup_of(source, target="bad").dataset.schema.ids == ["borrower"]


SERIALS, AMOUNTS = 100_000 + RNG.integers(1, 4, 400).cumsum(), RNG.permutation(90_000)[:400] + 500


@pytest.mark.parametrize(
    ("name", "values", "is_id"),
    [
        ("SK_ID_CURR", SERIALS, True),
        ("LoanNr", RNG.permutation(SERIALS), True),
        ("LoanNr", np.repeat(SERIALS[:100], 4), True),
        ("customerid", AMOUNTS, True),
        ("amount_paid", AMOUNTS, False),
        ("turnover", np.sort(AMOUNTS), False),
        ("price_index", AMOUNTS, False),
        ("NumberOfEmployees", AMOUNTS, False),
        ("DAYS_ID_PUBLISH", -AMOUNTS, False),
        ("region_id", AMOUNTS % 12, False),
    ],
)
def test_an_id_needs_its_name_and_its_values(name, values, is_id):
    assert (name not in dataset(BASE.assign(**{name: values})).schema.names) == is_id


def test_leading_zeros():
    stray = dataset(
        BASE.assign(income=[f"0{v}" if k == 3 else v for k, v in enumerate(BASE["income"])])
    )
    assert list(stray.x[:, 1]) == list(BASE["income"])
    padded = BASE.assign(loan=[f"{amount:07}" for amount in AMOUNTS])
    assert "--numeric" in " ".join(dataset(padded).findings.settled)
    assert list(dataset(padded, numeric="loan").x[:, 2]) == list(AMOUNTS)


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("01JUL2020:00:00:00", DAY),
        ("01JUL20:13:30:00.000", DAY + pd.Timedelta(hours=13.5)),
        ("2020-07-01 00:00:00+01:00", DAY),
        ("2020-07-01T23:00:00-0800", DAY + pd.Timedelta(hours=23)),
        ("July 1, 2020 1:00 PM", DAY + pd.Timedelta(hours=13)),
        ("Jul-20", DAY),
        ("2020-07", DAY),
        ("15-Mar-68", pd.Timestamp(1968, 3, 15)),
        *(
            (cell, pd.NaT)
            for cell in (
                "9999-12-31",
                "0000-00-00",
                "31.12.9999",
                "31DEC9999",
                "0001-01-01",
                "1900-01-01",
            )
        ),
    ],
)
def test_dates_as_text(cell, meant):
    found = read_table(pd.DataFrame({"t": [cell, "2019-03-04"]}))
    assert found["t"].tolist() == [meant, pd.Timestamp(2019, 3, 4)]
    assert ("Two-digit" in " ".join(found.attrs["notes"])) == (
        cell in ("15-Mar-68", "Jul-20", "01JUL20:13:30:00.000")
    )


def test_typed_dates_keep_their_day():
    frame = pd.DataFrame(
        {"zoned": [DAY.tz_localize("Asia/Tokyo")], "quarter": pd.PeriodIndex(["2020Q3"], freq="Q")}
    )
    frame.to_parquet("t.parquet")
    assert (
        read_table(frame).iloc[0].tolist() == read_table("t.parquet").iloc[0].tolist() == [DAY, DAY]
    )
    write_parquet(
        [DAY, dt.datetime(9999, 12, 31)] * 200,
        pa.timestamp("us"),
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    assert read_table("t.parquet")["x"][:2].tolist() == [DAY, pd.NaT]


SAS_DAYS, SPSS_SECONDS = (
    (DAY.date() - dt.date(1960, 1, 1)).days,
    (DAY.date() - dt.date(1582, 10, 14)).days * 86_400,
)


@pytest.mark.parametrize(
    ("kind", "formats"),
    [
        (
            "xport",
            {
                "MONYY7.": SAS_DAYS,
                "YYQ6.": SAS_DAYS,
                "DDMMYYP10.": SAS_DAYS,
                "DTMONYY7.": SAS_DAYS * 86_400,
            },
        ),
        ("sav", {"MOYR8": SPSS_SECONDS, "QYR8": SPSS_SECONDS, "ADATE10": SPSS_SECONDS}),
        (
            "dta",
            {
                "%tm": 726,
                "%tq": 242,
                "%th": 121,
                "%tdDD/NN/CCYY": SAS_DAYS,
                "%tc": SAS_DAYS * 86_400_000,
            },
        ),
    ],
)
def test_dates_of_statistics_programs(kind, formats):
    frame = pd.DataFrame(
        {f"d{k}": [float(value), np.nan] for k, value in enumerate(formats.values())}
    )
    write = getattr(pyreadstat, f"write_{kind}")
    write(frame.assign(n=1.5), "t.bin", variable_format=dict(zip(frame, formats, strict=True)))
    assert read_table("t.bin").to_numpy().tolist() == [
        [DAY] * len(formats) + [1.5],
        [pd.NaT] * len(formats) + [1.5],
    ]


@pytest.mark.parametrize("heading", [["", "", "Loans outside the policy"], ["Retail,,"]])
def test_a_heading_between_the_rows(tmp_path, heading):
    lines = BASE.to_csv(index=False).splitlines()
    (tmp_path / "t.csv").write_text("\n".join([*lines[:300], *heading, *lines[300:]]))
    pd.testing.assert_frame_equal(found := read_table("t.csv"), BASE)
    assert "heading" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("good", "role"),
    [
        ("13-Mar-2019", "time"),
        ("2019Q1", "time"),
        ("1,5", "amount"),
        ("0.5", "incumbent"),
        ("train", "holdout_column"),
    ],
)
def test_an_error_names_the_cell_and_its_line(tmp_path, good, role):
    frame = BASE.assign(remark="two\nlines", x=[good] * 300 + ["soon " * 500] + [good] * 99)
    (tmp_path / "t.csv").write_text("Loan book\n\n" + frame.to_csv(index=False))
    with pytest.raises(InputError, match=r"'soon soon .*\.\.\.' on line 604\b") as refusal:
        setup_of(None, path="t.csv", target="bad", **{role: "x"})
    assert len(str(refusal.value)) < 250


WORDS = {
    "cp1252": ["Société", "Müller", "Bâtiment"],
    "cp1250": ["Služby", "Průmysl", "Zemědělství", "Usługi", "Győr"],
    "cp1257": ["Prekyba", "Pramonė", "Žemės ūkis", "Rīga"],
    "cp1254": ["İnşaat", "Tarım", "Sağlık"],
    "cp1251": ["Торговля", "Услуги", "Строительство"],
    "cp1253": ["Εμπόριο", "Υπηρεσίες", "Γεωργία"],
    "gbk": ["制造业", "零售", "男", "女"],
    "big5": ["製造業", "零售", "服務業"],
    "cp932": ["製造業", "サービス", "小売"],
    "cp949": ["제조업", "서비스", "소매"],
}


@pytest.mark.parametrize("page", WORDS)
def test_a_code_page_is_found_among_many_numbers(page):
    trades = WORDS[page] * 20
    numbers = pd.DataFrame(RNG.random((len(trades), 30))).add_prefix("x")
    numbers.assign(trade=trades).to_csv("t.csv", index=False, encoding=page)
    table = read_table("t.csv")
    assert table["trade"].tolist() == trades
    assert table.attrs["notes"][0].endswith(" text (--encoding).")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1250"])
def test_the_first_accent_may_be_on_the_last_line_and_across_two_blocks(tmp_path, encoding):
    start = "n,trade\n" + ("1," + "x" * 1021 + "\n") * 4095
    last = "1,".ljust(2**22 - len(start) - len("Zem") - 1) + "Zemědělství"
    (tmp_path / "t.csv").write_text(start + last, encoding)
    assert read_table("t.csv")["trade"].iloc[-1] == "Zemědělství"


@pytest.mark.parametrize("word", ["é", "£7", "Ů", "女", "ID3ü", "+AGE-é"])
def test_utf_8_is_read_as_such_however_little_of_it_there_is(tmp_path, word):
    (tmp_path / "t.csv").write_text(f"trade,n\nplain,1\n{word},2\nother,3\n", "utf-8")
    table = read_table("t.csv")
    assert table["trade"][1] == word and not table.attrs["notes"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_wide_unicode_with_or_without_a_mark(encoding):
    trades = ["Straße", "Øl", "Россия", "上海", "retail"] * 20
    pd.DataFrame({"trade": trades, "n": 1}).to_csv("t.csv", index=False, encoding=encoding)
    assert read_table("t.csv")["trade"].tolist() == trades


def test_a_named_encoding_is_used_or_refused(tmp_path):
    (tmp_path / "t.csv").write_text("n,trade\n1,Müller\n", "cp850")
    assert read_table("t.csv", encoding="cp850")["trade"][0] == "Müller"
    with pytest.raises(InputError, match="--encoding"):
        read_table("t.csv", encoding="utf-8")


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8-sig", "utf-16"])
def test_an_experiment_file_from_windows(tmp_path, encoding):
    (tmp_path / "e.yaml").write_text("data: {path: t.csv, target: úvěr}", encoding)
    assert load_experiment(tmp_path / "e.yaml", {}).data.target == "úvěr"
