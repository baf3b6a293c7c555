"""The printed card is the served model, and the modeller can edit it."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import FLAGS, ROLES, ask, logistic_labels, panel, refused, results_of
from pytest import approx

import credit_bench
from credit_bench import InputError
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.scorer import Scorer

FIRMS = panel(1500)
FIRMS["interest_cover"] = FIRMS["interest_cover"].mask(FIRMS.index % 17 == 0, -7)
pytestmark = pytest.mark.usefixtures("desk")


@pytest.fixture(scope="module")
def first(desk):
    FIRMS.to_csv("firms.csv", index=False)
    ask(
        "run",
        "--data=firms.csv",
        *FLAGS,
        "--special=-7",
        "--models=scorecard,lightgbm,blend",
        "--trials=0",
    )
    return credit_bench.load_run()


def run_of(result, model):
    return result.leaderboard.set_index("model")["run_id"][model]


def is_in(label, value):
    if pd.isna(value):
        return label == "missing"
    if isinstance(value, str):
        return value in label.split(", ")
    if value == -7:
        return label == "the code -7"
    bounds = re.fullmatch(r"(?:above (\S+))? ?(?:(?:up )?to (\S+))?", label)
    return bool(bounds) and float(bounds[1] or "-inf") < value <= float(bounds[2] or "inf")


def test_points_csv_adds_up_by_hand_to_the_served_pd(first, desk):
    card = pd.read_csv(desk.artifact(run_of(first, "scorecard"), "points.csv"))
    assert card["points"].dtype.kind == "i"
    held = first.predictions("scorecard").query("fold == -1")
    rows = FIRMS.iloc[held["row"]]
    total = np.full(len(rows), card["points"][0])
    lost = {}
    for term, lines in card[1:].groupby("term"):
        inside = np.array([[is_in(label, value) for label in lines["bin"]] for value in rows[term]])
        assert (inside.sum(axis=1) == 1).all() and inside.sum(axis=0).tolist() == lines[
            "holdout_rows"
        ].tolist()
        total += inside @ lines["points"].to_numpy()
        lost[term] = lines["points"][lines["rows"] > 0].max() - inside @ lines["points"].to_numpy()
    ask(
        "score",
        "firms.csv",
        f"--model=runs:/{run_of(first, 'scorecard')}/model",
        "--out=scores.csv",
        "--reasons=1",
    )
    served = pd.read_csv("scores.csv").iloc[held["row"]]
    assert served["points"].tolist() == total.tolist()
    for pds in (served["pd"], held["pd"]):
        assert pds.to_numpy() == approx(1 / (1 + 50 * 2 ** ((total - 600) / 20)), rel=1e-9)
    assert (served["decision"] == "decline").tolist() == held["declined"].tolist()
    worst = pd.DataFrame(lost).max(axis=1)
    assert (
        served["reason_1"].str.extract(r"(\d+) points? lost")[0].astype(int).tolist()
        == worst.tolist()
    )


def test_a_reason_gives_the_bounds_of_its_bin():
    """Few earn under 120,000, and the fewest of all are the safest, so 90,000 is not high."""
    rng = np.random.default_rng(0)
    book = pd.DataFrame(
        {
            "income": rng.uniform(0, 1_000_000, 3000).round(),
            "rate": [f"{rate}%" for rate in rng.integers(1, 30, 3000)],
            "debt": rng.choice([-7, 100, 900, np.nan], 3000),
            "assets": rng.uniform(900, 1100, 3000),
        }
    )
    is_dear = book["rate"].str.len() > 2
    risk = 2.0 * (book["income"] > 50_000) + is_dear + (book["debt"] != 100)
    book["bad"] = logistic_labels(risk - 4.5, rng)
    edges = {"income": [50_000, 120_000], "rate": [0.07, 0.09], "debt": [0.5]}
    bins = {name: {"edges": each, "use": True} for name, each in edges.items()}
    features = {"bins": bins | {"assets": {"use": False}}, "scale_by": "assets", "scale": ["debt"]}
    settings = {"group": "none", "special": [-7], "trials": 0, "validation": {"folds": 2}}
    edited = results_of(book, models=["scorecard"], features=features, **settings)
    best = {"income": 20_000, "rate": 0.08, "debt": 100, "assets": 1000}
    said = {
        "income is 90,000, in the bin above 50,000 up to 120,000": {"income": 90_000},
        "income is 120,000, in the bin above 50,000 up to 120,000": {"income": 120_000},
        "income is 50,000.2, in the bin above 50,000 up to 120,000": {"income": 50_000.24},
        "income is 120,001, in the bin above 120,000": {"income": 120_000.7},
        "rate is 14%, in the bin above 9%": {"rate": 0.14},
        "rate is 9.00001%, in the bin above 9%": {"rate": 0.0900001},
        "debt (800) relative to assets is 0.8, in the bin above 0.5": {"debt": 800},
        "debt (100) has no assets to compare with": {"assets": 0},
        "debt is the code -7": {"debt": -7},
        "debt is missing": {"debt": np.nan},
    }
    rows = pd.DataFrame([best | change for change in said.values()])
    scorer = Scorer(edited["scorecard_edited"].model)
    with warnings.catch_warnings(action="ignore"):
        answer = answer_rows(scorer, rows, reasons=1)
    lost = answer_rows(scorer, best)["points"][0] - answer["points"]
    expected = [f"{words}: {points} points lost" for words, points in zip(said, lost, strict=True)]
    assert answer["reason_1"].tolist() == expected


def test_a_blend_serves_the_card_that_it_was_judged_with(first):
    held = first.predictions("blend").query("fold == -1")
    assert first.score(FIRMS.iloc[held["row"]], "blend")["pd"].to_numpy() == approx(
        held["pd"].to_numpy()
    )


def test_it_follows_a_u_shape(first):
    table = pd.DataFrame(first._benchmark.results["scorecard"].details.table).set_index("term")
    points = table.loc["sales_growth", "points"].tolist()[:-2]
    assert points[0] < max(points) - 5 > points[-1]


def test_the_editing_loop(first, desk):
    ask("bins", first.run_id, "--out=edited.yaml")
    assert "may hold your edits" in refused("bins", "--out=edited.yaml")
    settings = yaml.safe_load(Path("edited.yaml").read_text())
    assert settings["features"]["bins"] is None
    stored = yaml.safe_load(desk.artifact(run_of(first, "scorecard"), "bins.yaml").read_text())
    switched_on = yaml.safe_load(Path("edited.yaml").read_text().replace('# "', '"'))
    assert switched_on["features"] == stored["features"]
    same = results_of(FIRMS, models=["scorecard"], trials=0, special=-7, **stored, **ROLES)
    found, given = ([line["bin"] for line in each.details.table] for each in same.values())
    assert found == given

    bins = settings["features"]["bins"] = stored["features"]["bins"]

    bins["leverage"]["edges"] = [0.6, 0.75]
    bins["sector"] = {"groups": [["Retail", "Construction"], ["Services"]]}
    bins["return_on_assets"]["use"] = False
    bins["receivable_days"] = {"edges": [50], "use": True}
    Path("edited.yaml").write_text(yaml.safe_dump(settings))
    second = credit_bench.run("edited.yaml", models=["scorecard", "lightgbm"], quiet=True)
    assert {"scorecard", "scorecard_edited"} < set(second.leaderboard["model"])
    card = (
        pd.read_csv(desk.artifact(run_of(second, "scorecard_edited"), "points.csv"))
        .groupby("term")["bin"]
        .agg(list)
    )
    assert card["leverage"][:3] == ["up to 0.6", "above 0.6 to 0.75", "above 0.75"]
    assert card["sector"] == ["Retail, Construction", "Services", "any other", "missing"]
    assert "receivable_days" in card and "return_on_assets" not in card
    second.report("report.html")
    page = Path("report.html").read_text().split('<script id="data"')[0]
    for said in (
        "have seen the development rows",
        "The modeller has left it out.",
        "Points for leverage",
        "readability costs",
    ):
        assert said in page
    assert "could not be" not in page


@pytest.mark.parametrize(
    ("bins", "said"),
    [
        ({"levrage": {"edges": [1]}}, "Did you mean 'leverage'"),
        ({"leverage": {"edges": [2, 1]}}, "must rise"),
        ({"leverage": {"groups": [["a"]]}}, "is a number"),
        ({"leverage": {"edges": [1], "shape": "peak"}}, "only one of"),
        ({"sector": {"edges": [1]}}, "is a category"),
        ({"sector": {"groups": [["Retial"]]}}, "Did you mean 'Retail'"),
        ({"sector": {"groups": [["Retail"], ["Retail"]]}}, "one group only"),
    ],
)
def test_wrong_bins_are_refused(bins, said):
    with pytest.raises(InputError, match=said):
        results_of(FIRMS, only_setup=True, models=["scorecard"], features={"bins": bins}, **ROLES)


def test_an_isotonic_calibration_is_said_not_to_be_in_the_points():
    results = results_of(
        FIRMS, models=["scorecard"], trials=0, validation={"calibration": "isotonic"}, **ROLES
    )
    assert "cannot be put into points" in results["scorecard"].details.warnings[0]
