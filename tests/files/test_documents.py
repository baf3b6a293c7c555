"""JSON, R's files, and the ids and dates that look like numbers."""

import gzip
import json
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rdata
from helpers import setup_of

from credit_bench import InputError, read_table
from credit_bench.config.settings import Reading
from credit_bench.files import documents
from credit_bench.files.formats import read_chunks
from credit_bench.files.table import load_table

FIRMS = pd.DataFrame(
    {
        "firm": ["Müller", "b", "c"],
        "debt": [0.5, np.nan, 2.25],
        "staff": [3, 4, 5],
        "listed": [True, False, True],
    }
)
RNG = np.random.default_rng(0)
DAYS = pd.Timestamp("1993-07-01") + pd.to_timedelta(RNG.integers(0, 4000, 400), unit="D")
BOOK = pd.DataFrame({"debt": RNG.random(400), "bad": RNG.integers(2, size=400)})


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "lines"])
def test_json_in_each_form(tmp_path, orient):
    path = tmp_path / "firms.json"
    FIRMS.to_json(path, orient=orient.replace("lines", "records"), lines=orient == "lines")
    pd.testing.assert_frame_equal(read_table(path)[list(FIRMS)], FIRMS)


@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize("columns", [list(FIRMS), ["debt", "staff"]])
def test_json_whose_rows_have_text_ids(tmp_path, orient, columns):
    firms = FIRMS[columns].set_axis(["F1", "F2", "F3"])
    firms.to_json(path := tmp_path / "firms.json", orient=orient)
    pd.testing.assert_frame_equal(read_table(path), firms.reset_index())


@pytest.mark.parametrize("orient", ["records", "list", "dict", "split"])
def test_json_with_two_tables_asks_for_one(tmp_path, orient):
    parts = {"train": FIRMS.to_dict(orient), "test": FIRMS.tail(1).to_dict(orient)}
    (path := tmp_path / "firms.json").write_text(json.dumps(parts))
    with pytest.raises(InputError, match=r"train, test.*--sheet"):
        read_table(path)
    assert read_table(path, sheet="test")["debt"].tolist() == [2.25]


def test_json_in_utf_16(tmp_path):
    text = FIRMS.to_json(orient="records", force_ascii=False)
    (path := tmp_path / "firms.json").write_text(text, "utf-16")
    pd.testing.assert_frame_equal(read_table(path), FIRMS)


def test_nested_records_and_long_ids_in_a_packed_file(tmp_path):
    lines = b'{"id": 12345678901234567891, "loan": {"size": 5}}\n\n{"loan": {"size": 7}}\n'
    (tmp_path / "loans.jsonl.gz").write_bytes(gzip.compress(lines))
    table = read_table(tmp_path / "loans.jsonl.gz")
    assert table["id"][0] == "12345678901234567891" and list(table["loan.size"]) == [5, 7]


@pytest.mark.parametrize("lines", [True, False])
def test_json_in_chunks_gives_the_same_table(tmp_path, monkeypatch, lines):
    early = {"id": 7, "size": 1, "code": 5, "debt": 0.5, "flag": None}
    late = {"id": 2**60 + 1, "size": 2.5, "code": "x", "flag": True, "loan": {"term": 3}}
    records = [early, early | {"size": None}, late, late | {"size": 1e300}]
    text = "\n".join(map(json.dumps, records)) if lines else json.dumps(records, indent=1)
    (path := tmp_path / "loans.json").write_text(text)
    whole = read_table(path)
    monkeypatch.setattr(documents, "_CELLS_PER_CHUNK", 12)
    columns = [list(chunk.frame) for chunk in read_chunks(path, Reading())]
    assert columns == [[*early, "loan.term"]] * 2
    pd.testing.assert_frame_equal(read_table(path), whole)
    assert whole["id"][2] == str(2**60 + 1) and whole["code"].tolist() == ["5", "5", "x", "x"]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ('{"a": 1}\n\n{"a": 2}\n{"a" 3}', {}, "line 4"),
        ('[{"a": 1},\n{"a": 2}\n{"a": 3}]', {}, "line 3"),
        ('[{"a": 1},\n{"a": 2}', {}, "line 2"),
        ('{"a": 1}\n{"a": \n', {}, "line 2"),
        ('[{"a": [1, 2]}]', {}, "holds a list"),
        ('{"a":' * 100_000, {}, "nests more than"),
        ("[" + '{"a":' * 9 + "1" + "}" * 9 + "]", {}, "nests more than"),
        ('[{"a": 1, "b": 2}]', {"max_columns": 1}, "limit"),
        ('[{"a": 1, "b": 2}]', {"max_megabytes": 1e-6}, "limit"),
        (FIRMS.to_json(orient="values"), {}, "no column names"),
        ('[{"a.b": 1, "a": {"b": 2}}]', {}, "both be called 'a.b'"),
        ('{"a": {"x": 1, "y": 2}, "b": {"x": 3, "y": 4}}', {}, "rows or columns"),
        (json.dumps({f"a{k}": {f"b{k}": 1} for k in range(30_000)}), {}, "30,000 columns"),
        (json.dumps({f"a{k}": [1] for k in range(30_000)}), {}, "30,000 columns"),
    ],
    ids=range(14),
)
def test_bad_json(tmp_path, text, settings, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "bad.json", **settings)


def test_r_files(tmp_path):
    firms = FIRMS.assign(grade=pd.Categorical.from_codes([0, -1, 1], pd.Index(["A", "B"], object)))
    firms = firms.astype({"firm": "string[python]"})
    rdata.write_rds(tmp_path / "firms.rds", firms)
    rdata.write_rda(tmp_path / "both.rda", {"few": firms.head(1), "firms": firms}, compression="xz")
    for name in ("firms.rds", "both.rda"):
        table = read_table(tmp_path / name)
        pd.testing.assert_frame_equal(table[list(FIRMS)], FIRMS, check_dtype=False)
        assert list(table["grade"].fillna("")) == ["A", "", "B"]
    assert len(read_table(tmp_path / "both.rda", sheet="few")) == 1
    rdata.write_rds(tmp_path / "vector.rds", np.arange(3.0))
    with pytest.raises(InputError, match="no data frame"):
        read_table(tmp_path / "vector.rds")


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def r_text(*words):
    return ints(16, len(words)) + b"".join(ints(0x40009, len(w)) + w.encode() for w in words)


def r_attributes(attributes):
    pairs = [ints(0x402, 1, 0x40009, len(k)) + k.encode() + v for k, v in attributes.items()]
    return b"".join(pairs) + ints(254)


def r_file(path, values, attributes):
    """A data frame with one column of doubles, `x`, as saveRDS() writes it."""
    content = np.asarray(values).astype(np.asarray(values).dtype.newbyteorder(">")).tobytes("F")
    flags = 0x30E if "class" in attributes else 0x20E
    column = ints(flags, len(content) // 8) + content + r_attributes(attributes)
    frame = {
        "names": r_text("x"),
        "class": r_text("data.frame"),
        "row.names": ints(13, 2, -(2**31), -len(values)),
    }
    path.write_bytes(b"X\n" + ints(2, 0x40503, 0x20300, 0x313, 1) + column + r_attributes(frame))
    return path


def r_times(path, times, zone, stored_zone=""):
    moments = pd.DatetimeIndex(times, tz=zone)
    seconds = (moments - pd.Timestamp(0, tz="UTC")).total_seconds()
    attributes = {"class": r_text("POSIXct", "POSIXt"), "tzone": r_text(stored_zone)}
    return r_file(path, seconds, attributes)


def test_long_integers_from_r(tmp_path):
    kind = {"class": r_text("integer64")}
    amounts = r_file(tmp_path / "amounts.rds", [3_000_000_000, -5000, -(2**63)], kind)
    np.testing.assert_array_equal(read_table(amounts)["x"], [3e9, -5000, np.nan])
    ids = r_file(tmp_path / "ids.rds", [2**53 + 1, 7], kind)
    assert read_table(ids)["x"].tolist() == ["9007199254740993", "7"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [{}, {"dimnames": ints(19, 2, 254) + r_text("debt")}])
def test_a_scaled_column_from_r_with_an_na(tmp_path, names):
    values = np.array([0.5, 0, -1.0])
    values.view(np.uint64)[1] = 0x7FF00000000007A2
    path = r_file(tmp_path / "scaled.rds", values, {"dim": ints(13, 2, 3, 1), **names})
    np.testing.assert_array_equal(read_table(path)["x"].to_numpy() * 2, [1, np.nan, -2])


def test_a_matrix_in_an_r_table_gives_several_columns(tmp_path):
    path = r_file(tmp_path / "m.rds", [[1.5, 2.5], [3.5, 4.5]], {"dim": ints(13, 2, 2, 2)})
    assert read_table(path).to_dict("list") == {"x.1": [1.5, 3.5], "x.2": [2.5, 4.5]}


@pytest.mark.parametrize(
    "zone", ["UTC", "Europe/London", "Asia/Kolkata", "Pacific/Auckland", "America/Los_Angeles"]
)
def test_local_midnights_from_r_keep_their_dates(tmp_path, zone):
    days = ["2020-01-01", None, "2020-07-01"]
    table = read_table(r_times(tmp_path / "days.rds", days, zone))
    np.testing.assert_array_equal(table["x"], pd.to_datetime(days))


def test_other_times_from_r_need_their_zone_to_be_periods(tmp_path):
    times = ["2020-01-01 00:30", "2020-07-01 16:10"]
    path = r_times(tmp_path / "times.rds", times, "Asia/Tokyo", "Asia/Tokyo")
    assert read_table(path)["x"].dt.strftime("%F").tolist() == ["2020-01-01", "2020-07-01"]
    table = load_table(r_times(path, times, "Asia/Tokyo"), Reading())
    assert "tzone" in table.remarks.faults["x"] and "UTC" in table.remarks.notes[0]


def test_short_dates_are_dates_and_no_features(tmp_path):
    forms = {"date": "%y%m%d", "opened": "%m/%Y", "long": "%Y%m%d"}
    dated = BOOK.assign(**{name: DAYS.strftime(form) for name, form in forms.items()})
    dated.assign(size=RNG.integers(100_000, 900_000, 400)).to_csv(tmp_path / "d.csv", index=False)
    table = read_table(tmp_path / "d.csv")
    assert (table["date"] == DAYS).all()
    assert (table["opened"] == DAYS.to_period("M").to_timestamp()).all()
    assert setup_of(table, target="bad").dataset.schema.names == ["debt", "size"]


def test_a_spreadsheets_serial_dates_are_periods():
    frame = BOOK.assign(day=np.resize([44196, 44561, 44926], 400))
    rows = setup_of(frame, target="bad", time="day").dataset.rows
    assert sorted(set(rows["period"])) == ["2020", "2021", "2022"]


def test_an_id_is_known_at_the_end_of_a_run_together_name():
    ids = 301_000_000 + RNG.permutation(4000)[:400]
    frame = BOOK.assign(systemloanid=ids, crmid=ids[::-1], amountpaid=ids + 1)
    assert setup_of(frame, target="bad").dataset.schema.names == ["debt", "amountpaid"]


def test_periods_in_parquet_are_dates_in_a_new_process(tmp_path):
    BOOK.assign(month=DAYS.to_period("M")).to_parquet(tmp_path / "periods.parquet")
    script = "import credit_bench; print(credit_bench.read_table('periods.parquet')['month'][0])"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.startswith(f"{DAYS[0]:%Y-%m}-01")
