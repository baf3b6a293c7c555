import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import monthly, setup_of

from credit_bench.data.twins import fingerprints, has_near_twins, link_twins

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def linked(x, firm=None):
    """The borrowers after linking, or None where the given ones came back."""
    x = np.asfortranarray(x, float)
    firm = np.arange(len(x)) if firm is None else pd.factorize(firm)[0]
    joined = link_twins(x, firm, np.zeros(x.shape[1], bool))
    return None if joined is firm else joined


def are_same_groups(one, other):
    return np.array_equal(pd.factorize(one)[0], pd.factorize(other)[0])


def share_together(joined, person):
    """The share of rows in the group that holds most of their person's rows."""
    sizes = pd.DataFrame({"person": person, "group": joined}).value_counts()
    return sizes.groupby("person").max().sum() / len(person)


def normals(rows, columns, correlation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    common = np.sqrt(correlation) * rng.normal(size=(rows, 1))
    return common + np.sqrt(1 - correlation) * rng.normal(size=(rows, columns))


def bands(x, levels):
    return np.floor(pd.DataFrame(x).rank(pct=True).to_numpy() * levels - 1e-9)


def drawn(count, rows=5000):
    return np.random.default_rng(1).integers(count, size=rows)


def test_fingerprints_are_those_that_stored_models_hold():
    x = np.array([[1.5, np.nan], [1.5 + 1e-9, np.nan], [0, 1e300]])
    assert fingerprints(x).tolist() == [
        2426634239537302490,
        2426634239537302490,
        8009549021425571817,
    ]


@pytest.mark.parametrize(
    "people",
    [normals(1500, 4), normals(1500, 1), bands(normals(1500, 20, 0.3), 5), normals(1500, 300)],
    ids=["measurements", "one column", "bands", "wide"],
)
def test_one_person_under_several_ids_is_one_borrower(people):
    person = drawn(1500)
    joined = linked(people[person])
    assert share_together(joined, person) > 0.99
    assert share_together(person, joined) == 1
    assert set(joined) == set(range(joined.max() + 1))


@pytest.mark.parametrize("rows", [20, 3000])
def test_a_few_duplicates_are_linked(rows):
    person = np.r_[np.arange(rows), np.arange(1 + rows // 50)]
    assert are_same_groups(linked(normals(rows, 5)[person]), person)


def test_a_twin_joins_all_the_rows_of_its_borrower():
    x = normals(600, 4)
    x[3] = x[0]
    firm = np.arange(600) // 3
    assert are_same_groups(linked(x, firm), np.maximum(firm, 1))


@pytest.mark.parametrize("correlation", [0, 0.8, 0.98])
@pytest.mark.parametrize(("columns", "levels"), [(1, 300), (3, 4), (4, 30), (8, 4), (8, 10)])
def test_strangers_with_the_same_bands_stay_apart(columns, levels, correlation):
    assert linked(bands(normals(5000, columns, correlation), levels)) is None


def test_strangers_with_the_same_dummies_stay_apart():
    assert linked(np.eye(100)[drawn(100, 2000)]) is None
    assert linked(np.hstack(np.eye(5)[drawn(5, (8, 5000))])) is None


@pytest.mark.parametrize("count", [10, 1500])
@pytest.mark.parametrize("code", [np.nan, 0, -9])
def test_twins_are_linked_and_thin_files_are_not(code, count):
    person = drawn(1500)
    x = np.vstack([normals(1500, 6)[person], np.full((count, 6), code)])
    assert are_same_groups(linked(x), np.r_[person, 1500 + np.arange(count)])


@pytest.mark.parametrize("known", [drawn(60), normals(5000, 1)[:, 0]], ids=["age", "income"])
def test_thin_files_with_one_known_feature_stay_apart(known):
    x = normals(5000, 8)
    x[:1200] = -9
    x[:, 3] = known
    assert linked(x) is None


def test_a_few_duplicates_are_linked_beside_thin_files_that_are_equal_by_chance():
    x = np.c_[normals(5000, 6), drawn(50, (5000, 2))]
    x[:1000, :6] = -9
    person = np.r_[np.arange(5000), np.arange(4950, 5000)]
    assert are_same_groups(linked(x[person]), person)


def test_copies_within_a_borrower_are_no_evidence():
    loan = drawn(4000, 40_000)
    x = np.c_[np.arange(4000) % 2, normals(4000, 1).round(5)][loan]
    assert linked(x, loan) is None
    assert share_together(linked(x), loan) > 0.95


def test_a_slow_panel_is_linked_unless_its_firms_are_named():
    frame = monthly()
    x = frame[["month", *"abcdef"]].to_numpy()
    joined = linked(x)
    assert has_near_twins(x)
    assert share_together(joined, frame["firm"]) > 0.95
    assert share_together(frame["firm"].to_numpy(), joined) > 0.95
    assert np.array_equal(linked(x), joined)
    assert linked(x, frame["firm"]) is None


def test_near_twins_under_different_accounts_are_linked():
    account = np.arange(4000) // 2
    person = account // 2
    joined = linked(normals(1000, 8)[person] + 0.03 * normals(4000, 8, seed=1), account)
    assert share_together(joined, person) > 0.95


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("columns", [3, 30])
def test_separate_borrowers_have_no_near_twins(columns, correlation):
    x = np.exp(normals(12_000, columns, correlation))
    assert not has_near_twins(x)
    assert linked(x) is None


def test_no_chain_swallows_the_table():
    x = normals(1000, 6)[drawn(1000, 3000)] + 0.02 * normals(3000, 6, seed=2)
    # Some rows drift through the table, each close to the last.
    x[:150] = np.linspace(-1, 1, 150)[:, None] + 0.01 * normals(150, 6)
    joined = linked(x)
    assert 10 < np.bincount(joined).max() <= np.sqrt(3000)
    assert share_together(joined[150:], drawn(1000, 3000)[150:]) > 0.95
    # Each borrower shares a row with the next.
    assert linked(normals(1001, 4)[np.arange(1, 2001) // 2], np.arange(2000) // 2) is None


def test_pairs_are_found_in_a_table_too_large_to_test_whole():
    assert has_near_twins(np.tile(normals(100_000, 8), (2, 1)) + 0.02 * normals(200_000, 8, seed=1))


def test_a_clean_table_is_not_copied():
    x = np.asfortranarray(normals(200_000, 30))
    tracemalloc.start()
    assert linked(x) is None
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * x.nbytes


@pytest.mark.parametrize("rows", [1, 20, 400])
def test_odd_columns_change_nothing(rows):
    odd = np.tile([np.nan, 7, np.inf, -np.inf, 1e300], (rows, 1))
    x = np.c_[normals(rows, 4), odd]
    x[::7, 0] = np.inf
    assert linked(odd) is None
    assert linked(odd[:, :0]) is None
    assert linked(x) is None
    if rows > 1:
        assert are_same_groups(linked(np.vstack([x, x])), np.tile(np.arange(rows), 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("american_bankruptcy.csv", {"target": "status_label", "event": "row"}),
        ("5year.arff", {"target": "class", "keep": "Attr21"}),
        ("UCI_Credit_Card.csv", {"target": "default.payment.next.month"}),
        ("german.data", {"target": "21", "positive": "2"}),
        ("lending_club.csv", {"target": "loan_status", "positive": "Charged Off"}),
        ("give_me_some_credit.csv.gz", {"target": "SeriousDlqin2yrs"}),
    ],
)
def test_public_files_of_separate_borrowers_link_only_copies(public_data, file, settings):
    dataset = setup_of(None, path=public_data / file, **settings).dataset
    joined = linked(dataset.x, dataset.firm_names)
    assert joined is None or share_together(fingerprints(dataset.x), joined) == 1


@pytest.mark.slow
def test_the_home_equity_loans_are_linked_in_small_groups(public_data):
    sizes = np.bincount(
        linked(setup_of(None, path=public_data / "hmeq.csv", target="BAD").dataset.x)
    )
    assert 3400 < len(sizes) < 3900 and sizes.max() < 30
