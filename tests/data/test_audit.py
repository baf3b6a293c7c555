import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, monthly, panel, setup_of

from credit_bench import read_table

FIRMS = panel(1000)
BAD = FIRMS["default"] == 1


def warned(frame, **settings):
    items = setup_of(frame, **settings).dataset.findings.items
    return {
        (item.kind, column)
        for item in items
        if item.level == "warning"
        for column in item.columns or [None]
    }


def test_a_clean_panel_raises_nothing():
    assert warned(FIRMS, **ROLES) == set()


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"x": BAD + np.random.default_rng(0).normal(0, 0.1, len(BAD))}, ("leak", "x")),
        ({"x": FIRMS["leverage"].mask(BAD & (FIRMS.index % 3 == 0))}, ("leak", "x")),
        ({"x": FIRMS["sector"].mask(BAD & (FIRMS.index % 3 == 0), "workout")}, ("leak", "x")),
        ({"loan_id": FIRMS.index + 1000}, ("identifier", "loan_id")),
        ({"x": 1}, ("constant", "x")),
        (
            {"default": BAD.groupby(FIRMS["firm_id"]).transform("max")},
            ("constant_label", "default"),
        ),
        ({"exposure": FIRMS["exposure"].mask(FIRMS.index < 3, -1)}, ("amount", "exposure")),
        ({"firm_id": FIRMS["firm_id"].mask(FIRMS.index < 3)}, ("firm", "firm_id")),
        ({"default": FIRMS["default"].mask(FIRMS.index < 3)}, ("label", "default")),
    ],
)
def test_each_fault_is_named(change, finding):
    assert warned(FIRMS.assign(**change), **ROLES) == {finding}


def test_overlapping_labels_are_named_until_a_horizon_is_given():
    roles = {"target": "bad", "group": "firm", "time": "month"}
    assert "--horizon 12" in " ".join(
        setup_of(monthly(), **roles).dataset.findings.messages("warning")
    )
    assert ("overlap", "bad") not in warned(monthly(), **roles, horizon=12)


def test_a_panel_without_its_firm_column_has_near_twins():
    assert ("near_twins", None) in warned(monthly().drop(columns="firm"), target="bad")
    assert ("near_twins", None) not in warned(monthly(2000).groupby("firm").head(1), target="bad")


def test_repeated_ids_duplicates_and_few_defaults():
    found = warned(pd.concat([FIRMS.head(2000), FIRMS.head(5)]), target="default")
    assert {("repeated_ids", "firm_id"), ("duplicates", None), ("few_defaults", None)} <= found


def test_case_and_a_closing_stop_make_no_new_category():
    sector = FIRMS["sector"].mask(FIRMS.index % 7 == 0, FIRMS["sector"].str.upper() + ".")
    assert setup_of(FIRMS.assign(sector=sector), **ROLES).dataset.schema.variables[
        0
    ].levels == sorted(set(FIRMS["sector"]))


@pytest.mark.parametrize("labels", [("No", "YES"), ("Good", "bad"), (False, True), ("0.0", "1.0")])
def test_plain_targets_in_any_case(labels):
    assert list(
        setup_of(
            FIRMS.assign(default=np.where(BAD, labels[1], labels[0])), target="DEFAULT"
        ).dataset.y
    ) == list(BAD)


@pytest.mark.parametrize(
    ("file", "settings", "rows", "leaks"),
    [
        (
            "american_bankruptcy.csv",
            {"target": "status_label", "group": "company_name"},
            77_332,
            {"status_label"},
        ),
        ("italian_firms.sav", {"target": "BADGOOD", "positive": "1"}, 1_272, {"STATUS"}),
        ("italian_firms_semicolon.csv", {"target": "BADGOOD"}, 1_271, None),
        ("5year.arff", {"target": "class"}, 5_910, {"Attr21"}),
        ("UCI_Credit_Card.csv", {"target": "default.payment.next.month"}, 30_000, set()),
        ("german.data", {"target": "21", "positive": "2"}, 1_000, set()),
        ("lending_club.csv", {"target": "loan_status", "positive": "Charged Off"}, 39_786, set()),
        ("give_me_some_credit.csv.gz", {"target": "SeriousDlqin2yrs"}, 150_000, set()),
        ("hmeq.sas7bdat", {"target": "BAD"}, 5_960, None),
        ("bankloan_fr.csv", {"target": "defaut"}, 700, set()),
    ],
)
@pytest.mark.slow
def test_the_public_files(public_data, file, settings, rows, leaks):
    dataset = setup_of(None, path=public_data / file, **settings).dataset
    found = {
        item.columns[0]
        for item in dataset.findings.items
        if item.kind in ("leak", "constant_label")
    }
    panel_signs = {item.kind for item in dataset.findings.items} & {"near_twins", "overlap"}
    # It holds jittered copies.
    assert panel_signs == ({"near_twins"} if file.startswith("hmeq") else set())
    assert len(dataset.y) == rows and (
        leaks is None or (leaks <= found and bool(leaks) == bool(found))
    )


@pytest.mark.parametrize(
    "pair", [("hmeq.csv", "hmeq.sas7bdat"), ("UCI_Credit_Card.csv", "taiwan_cards.xlsx")]
)
@pytest.mark.slow
def test_two_formats_of_one_table_agree(public_data, pair):
    first, second = (read_table(public_data / name) for name in pair)
    pd.testing.assert_frame_equal(first, second.set_axis(first.columns, axis=1), rtol=1e-6)
