import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from credit_bench import InputError, read_table
from credit_bench.files.output import write_table

TABLE = pd.DataFrame(
    {
        "id": ["007", "010", "123"],
        "country": ["NA", "DE", "FR"],
        "ratio": [0.5, np.nan, -1.25],
        "bad": [0, 1, 0],
    }
)
TEXT = "id,country,ratio,bad\n007,NA,0.5,0\n010,DE,,1\n123,FR,-1.25,0\n"


@pytest.fixture
def read(tmp_path):
    def reader(content, **settings):
        (path := tmp_path / "table.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_table(path, **settings)

    return reader


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text)
    return buffer.getvalue()


FORMS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "bare carriage returns": TEXT.replace("\n", "\r"),
    "european": TEXT.replace(",", ";").replace(".", ","),
    "separator hint": "sep=|\n" + TEXT.replace(",", "|"),
    "title and blank rows": "Loan book, 2020\n\n" + TEXT.replace("010", ",,,\n010") + "\n",
    "two header rows": "X1,X2,X3,X4\n" + TEXT.replace("id,", "id,"),
    "row of units": TEXT.replace("007", ",,-,-\n007"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "a header that ends in the separator": TEXT.replace("bad", "bad,"),
    "spreadsheet error": TEXT.replace(",,", ",#DIV/0!,"),
    "infinity": TEXT.replace(",,", ",inf,"),
    "brackets": TEXT.replace("-1.25", "(1.25)"),
    "percent": TEXT.replace("0.5", "50%").replace("-1.25", "-125%"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(TEXT),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE)


def test_a_percentage_is_the_very_number_of_its_fraction(read):
    table = read("id;rate\n1;14,3%\n2;-0,7 %\n3;1e1%\n4;(57%)\n")
    assert table["rate"].tolist() == [0.143, -0.007, 0.1, -0.57]


WRITERS = {
    "parquet": lambda path: TABLE.to_parquet(path),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "dta": lambda path: pyreadstat.write_dta(TABLE, path),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_formats(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"table.{ending}")
    pd.testing.assert_frame_equal(read_table(path), TABLE)


def test_an_old_workbook_with_a_choice_of_sheet(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    for name, value in (("first", 1.5), ("second", 2.5)):
        sheet = book.add_sheet(name)
        for row, cells in enumerate([["a", "b"], [value, 0], [value, 1]]):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell)
    book.save(path := tmp_path / "book.xls")
    assert list(read_table(path, sheet="second")["a"]) == [2.5, 2.5]
    with pytest.raises(InputError, match="second"):
        read_table(path, sheet="secnod")


@pytest.mark.parametrize("name", ["t.parquet", "t.xlsx"])
def test_durations_are_days(tmp_path, name):
    overdue, path = [timedelta(days=90), timedelta(hours=36), None], tmp_path / name
    if name.endswith("parquet"):
        pd.DataFrame({"debt": [1, 2, 3], "overdue": overdue}).to_parquet(path)
    else:
        book = openpyxl.Workbook()
        for row in [("debt", "overdue"), *enumerate(overdue)]:
            book.active.append(row)
        book.save(path)
    assert list(read_table(path)["overdue"]) == approx([90, 1.5, np.nan], nan_ok=True)


def test_spss_labels_and_missing_codes(tmp_path):
    frame = pd.DataFrame({"income": [10.5, -99, 30], "state": [1, 2, 1]})
    pyreadstat.write_sav(
        frame,
        path := tmp_path / "t.sav",
        variable_value_labels={"state": {1: "good", 2: "bad"}},
        missing_ranges={"income": [-99]},
    )
    found = read_table(path)
    assert list(found["state"]) == ["good", "bad", "good"] and list(found["income"].isna()) == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "7"], [1234.5, 7]),
        (["$1,234.50", "($7.00)"], [1234.5, -7]),
        (["1 234,5 €", "-7 €"], [1234.5, -7]),
        (["36 months", "60 months"], [36, 60]),
    ],
)
def test_numbers(read, cells, values):
    assert list(read("a;b\n" + "".join(f"{cell};x\n" for cell in cells))["a"]) == values


def test_what_is_ambiguous_names_its_setting(read):
    with pytest.raises(InputError, match="--decimal"):
        read("a;b\n1,234;x\n5,678;y\n")
    assert list(read("a;b\n1,234;x\n5,678;y\n", decimal=",")["a"]) == [1.234, 5.678]
    with pytest.raises(InputError, match="--date-order"):
        read("a,b\n01/02/2020,1\n03/04/2020,2\n")
    assert read("a,b\n01/02/2020,1\n30/04/2020,2\n")["a"][0] == pd.Timestamp(2020, 2, 1)


def test_a_windows_code_page_and_repeated_names(read):
    found = read("société;x;x\nCafé Müller;1;2\nÉcole;3;4\n".encode("cp1252"))
    assert list(found) == ["société", "x", "x_2"] and found["société"][0] == "Café Müller"


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        (TEXT + "1,2,3,4,5\n", {}, "Line 5"),
        (TEXT, {"max_columns": 3}, "--max-columns"),
        (gzip.compress((TEXT * 40_000).encode()), {"max_megabytes": 1}, "--max-megabytes"),
        (gzip.compress(TEXT.encode())[:-12], {}, "export it again"),
        (bytes(range(256)) * 20, {}, "not a table"),
    ],
    ids=["ragged", "wide", "large", "cut short", "binary"],
)
def test_refusals(read, content, settings, words):
    with pytest.raises(InputError, match=words):
        read(content, **settings)


@pytest.mark.parametrize(
    ("late", "value"), [("1,234", 1.234), ("1.234", 1234), ("1.234,5", 1234.5), ("inf", np.nan)]
)
def test_a_late_cell_among_decimal_commas(read, late, value):
    cells = ["", "-0,25"] * 500 + [late]
    found = read("debt;bad\n" + "".join(f"{cell};0\n" for cell in cells))
    np.testing.assert_array_equal(found["debt"], [np.nan, -0.25] * 500 + [value])


@pytest.mark.slow
@given(
    rows=st.lists(
        st.tuples(st.integers(-(10**8), 10**8), st.text('abé ,;"|', max_size=6), st.integers(0, 1)),
        min_size=3,
        max_size=12,
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_dialect_reads_back(
    tmp_path_factory, rows, separator, decimal, encoding, line_end, quoting
):
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator=line_end, quoting=quoting)
        writer.writerows(
            [
                ["amount", "name", "bad"],
                *(
                    [f"{cents / 100:.2f}".replace(".", decimal), f"x{name}z", bad]
                    for cents, name, bad in rows
                ),
            ]
        )
    found = read_table(path)
    assert list(found["amount"]) == approx([row[0] / 100 for row in rows]) and list(
        found["bad"]
    ) == [row[2] for row in rows]
    assert list(found["name"]) == [f"x{row[1]}z" for row in rows]


@pytest.mark.filterwarnings("ignore:.*leading zeros")
@pytest.mark.parametrize(
    "last",
    [
        "F1,NA,7,0.5",
        "F1,DE,007,0.5",
        ",,,",
        "Total,,9999999,",
        "F1,DE,7,(5)",
        "F1,DE,12345678901234567,1",
        '"a\nb",,NA,?',
        "id,country,n,x",
    ],
)
def test_a_file_of_many_chunks_reads_as_one_of_a_single_chunk(read, monkeypatch, last):
    text = "id,country,n,x\n" + "".join(f"F{k},FR,{k},{k / 8}\n" for k in range(700)) + last + "\n"
    whole = read(text)
    monkeypatch.setattr("credit_bench.files.text.BLOCK", 5000)
    pd.testing.assert_frame_equal(read(text), whole)
    pd.testing.assert_frame_equal(read(gzip.compress(text.encode())), whole)


def test_all_chunks_keep_the_semicolons_decimal_commas_and_encoding(read, monkeypatch):
    rows = "".join(f"F{k};Müller;{k};{k / 8}\n".replace(".", ",") for k in range(700))
    content = f"Loan book\nid;name;n;x\n{rows}".encode("cp1252")
    whole = read(content)
    monkeypatch.setattr("credit_bench.files.text.BLOCK", 5000)
    pd.testing.assert_frame_equal(joined := read(content), whole)
    assert joined.attrs == whole.attrs and joined["x"][699] == 87.375


def test_text_is_written_in_quotes_only_where_a_chunk_needs_them(tmp_path):
    chunks = [pd.DataFrame({"name": [name], "pd": [0.5]}) for name in ("=A1", "Acme, Inc.")]
    write_table(chunks, path := tmp_path / "scores.csv")
    assert path.read_text() == 'name,pd\n\'=A1,0.5\n"Acme, Inc.",0.5\n'
    with pytest.raises(InputError, match=r"Cannot write \.jsonl files"):
        write_table(chunks, tmp_path / "scores.jsonl")
