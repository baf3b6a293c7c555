"""A careless user, who names only the table and its target, and answers questions truthfully.

    python benchmarks/careless.py worlds [--runs N] [--worlds NAME...]
    python benchmarks/careless.py clean [--runs N] [--first SEED]

All data is simulated. `worlds` holds each champion against the truth, and `clean` counts the
questions on tables that need none. The exit code is 1 where a target is missed.
"""

import argparse
import contextlib
import io
import itertools
import json
import sys
import tempfile
import uuid
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from lender import open_desk
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import credit_bench
from credit_bench.commands import cli
from credit_bench.questions import QuestionsError

MODELS = ["logit", "random_forest", "lightgbm", "lightgbm_deep", "blend"]  # some can memorise
TRAITS = ["debt", "margin", "arrears", "age", "staff"]
MONTHS = 30
HORIZON = 6


@dataclass
class Lender:
    """What the user holds, and what is true of it."""

    table: pd.DataFrame
    fresh: pd.DataFrame  # other borrowers of the same periods, with their `true_pd`
    truth: dict[str, Any] = field(default_factory=dict)  # the settings that the user agrees with
    typed: dict[str, Any] = field(default_factory=dict)


def _drawn(chance: Any, rng: np.random.Generator) -> np.ndarray:
    return (rng.random(len(chance)) < np.asarray(chance)).astype(int)


def _borrowers(count: int, rng: np.random.Generator, level: float = -2.3) -> pd.DataFrame:
    people = pd.DataFrame(rng.normal(size=(count, len(TRAITS))).round(3), columns=TRAITS)
    people["true_pd"] = expit(level + 0.7 * people["debt"] - 0.4 * people["margin"])
    return people.assign(bad=_drawn(people["true_pd"], rng))


def _blurred(rows: pd.DataFrame, by: float, rng: np.random.Generator) -> pd.DataFrame:
    rows = rows.reset_index(drop=True)
    rows[TRAITS] += rng.normal(0, by, (len(rows), len(TRAITS))).round(3)
    return rows


def repeated_ids(rng: np.random.Generator) -> Lender:
    """Customers have several loans, and one in trouble defaults on most of them."""

    def loans(count: int) -> pd.DataFrame:
        people = _borrowers(count, rng, -1.6).assign(customer_no=np.arange(count))
        rows = _blurred(people.loc[people.index.repeat(rng.integers(1, 7, count))], 0.2, rng)
        return rows.assign(bad=_drawn(0.6 * rows["bad"], rng), true_pd=0.6 * rows["true_pd"])

    return Lender(loans(2500), loans(8000))


def twins(rng: np.random.Generator, blur: float = 0.0) -> Lender:
    """One person stands under several account ids."""
    accounts = _borrowers(3000, rng).sample(8000, replace=True, random_state=rng)
    table = _blurred(accounts, blur, rng).assign(account_id=rng.permutation(8000))
    return Lender(table, _borrowers(30_000, rng))


def leak(rng: np.random.Generator) -> Lender:
    """Two columns are filled in after a default, and are empty when a loan is decided."""
    table = _borrowers(6000, rng)
    table["recovered"] = table["bad"] * _drawn(np.full(6000, 0.8), rng) * rng.random(6000).round(3)
    table["collector"] = np.where(_drawn(0.3 * table["bad"], rng), "agency", "none")
    fresh = _borrowers(30_000, rng).assign(recovered=0.0, collector="none")
    return Lender(table, fresh, {"drop": ["recovered", "collector"]})


def _panel(count: int, rng: np.random.Generator, leaving: float = 0.0) -> pd.DataFrame:
    """A row for each loan and month, with a cycle, riskier late vintages and growing debt.

    `true_pd` is of that month, and `pd_ahead` and `bad_ahead` look `HORIZON` months ahead.
    """
    month = np.arange(1, MONTHS + HORIZON)
    first = np.maximum(rng.integers(-MONTHS // 3, MONTHS, count), 1)[:, None]
    traits = rng.normal(size=(count, len(TRAITS)))
    debt = traits[:, :1] + 0.02 * (first - MONTHS / 2) + 0.01 * (month - first)
    hazard = expit(-4.2 + 0.8 * debt - 0.4 * traits[:, 1:2] + 0.25 * np.sin(month / 3))
    is_open = month >= first
    defaults = is_open & (rng.random(hazard.shape) < hazard)
    leaves = is_open & ~defaults & (rng.random(hazard.shape) < leaving)
    ends = defaults | leaves
    is_alive = is_open & (ends.cumsum(axis=1) == ends)
    loan, at = np.nonzero(is_alive[:, :MONTHS])
    ahead = (loan[:, None], at[:, None] + np.arange(HORIZON))
    stays = (1 - hazard[ahead]) * (1 - leaving)
    rows = pd.DataFrame(traits[loan].round(3), columns=TRAITS)
    if leaving:
        rows["prepaid"] = leaves[loan, at].astype(int)
    return rows.assign(
        debt=debt[loan, at].round(3),
        loan_id=loan,
        month=month[at],
        bad=defaults[loan, at].astype(int),
        true_pd=hazard[loan, at],
        bad_ahead=(defaults & is_alive)[ahead].any(axis=1).astype(int),
        pd_ahead=(hazard[ahead] * stays.cumprod(axis=1) / stays).sum(axis=1),
    )


def _looking_ahead(panel: pd.DataFrame) -> pd.DataFrame:
    """The starts whose windows end within the table."""
    closed = panel[panel["month"] <= MONTHS - HORIZON + 1]
    return closed.assign(bad=closed["bad_ahead"], true_pd=closed["pd_ahead"])


def repeated_label(rng: np.random.Generator) -> Lender:
    """A loan that fails is marked on all of its rows."""
    table = _panel(2000, rng)
    table["bad"] = table.groupby("loan_id")["bad"].transform("max")
    return Lender(table, _panel(8000, rng), {"time": "month", "event": "last_row"})


def open_windows(rng: np.random.Generator, unknown: float = 0) -> Lender:
    """The label looks six months ahead, and holds `unknown` where those have not passed."""
    table = _panel(2000, rng)
    fails = table["month"].where(table["bad"] == 1).groupby(table["loan_id"]).transform("max")
    table["bad"] = (fails < table["month"] + HORIZON).astype(float)
    table.loc[(table["bad"] == 0) & (table["month"] > MONTHS - HORIZON + 1), "bad"] = unknown
    return Lender(table, _looking_ahead(_panel(8000, rng)), {"time": "month", "horizon": HORIZON})


def _with_losses(panel: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    months_in_view = rng.geometric(0.07, panel["loan_id"].max() + 1)[panel["loan_id"]]
    return panel[panel.groupby("loan_id").cumcount() < months_in_view]


def lost_loans(rng: np.random.Generator) -> Lender:
    """Each month, 7% of the loans are sold and lost to view."""
    return Lender(_with_losses(_panel(4000, rng), rng), _with_losses(_panel(12_000, rng), rng))


def lost_within(rng: np.random.Generator) -> Lender:
    """Another 3% are prepaid, and the user asks for a PD over six months."""
    table, fresh = (_with_losses(_panel(count, rng, 0.03), rng) for count in (4000, 12_000))
    typed = {"time": "month", "event": "within", "horizon": HORIZON}
    return Lender(table, _looking_ahead(fresh), {"exit": "prepaid"}, typed)


WORLDS: dict[str, Callable[[np.random.Generator], Lender]] = {
    "repeated ids": repeated_ids,
    "twins": twins,
    "near twins": lambda rng: twins(rng, blur=0.02),
    "leaks": leak,
    "a repeated label": repeated_label,
    "open windows, as good": open_windows,
    "open windows, as blanks": lambda rng: open_windows(rng, np.nan),
    "lost loans": lost_loans,
    "lost loans, within six months": lost_within,
}


def _true_answers(error: QuestionsError, truth: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for question in error.questions:
        true = [
            each.settings for each in question.answers if each.settings.items() <= truth.items()
        ]
        if not true:
            raise error
        settings |= true[0]
    return settings


def careless_run(lender: Lender, seed: int, models: list[str] = MODELS) -> dict[str, float]:
    """How far the champion's level and its stated AUC are from what fresh borrowers show."""
    table = lender.table.drop(columns=["true_pd", "bad_ahead", "pd_ahead"], errors="ignore")
    settings = {"data": table, "target": "bad"} | lender.typed
    settings |= {"models": models, "trials": 0, "seed": seed, "jobs": 1, "quiet": True}
    settings |= {"report": {"explain": []}, "validation": {"bootstrap": 100}}
    questions = 0
    try:
        result = credit_bench.run(**settings)
    except QuestionsError as error:
        questions = len(error.questions)
        result = credit_bench.run(**settings | _true_answers(error, lender.truth))
    champion = credit_bench.load_model(result.promote(name=uuid.uuid4().hex)["uri"])
    pds = champion.score(lender.fresh)["pd"]
    stated = result.leaderboard.iloc[0]["cv_auc"]
    return {
        "questions": questions,
        "mean PD / truth": pds.mean() / lender.fresh["true_pd"].mean(),
        "stated - true AUC": stated - roc_auc_score(lender.fresh["bad"], pds),
    }


def _world(name: str, seed: int) -> dict[str, Any]:
    lender = WORLDS[name](np.random.default_rng([seed, *map(ord, name)]))
    return {"world": name} | careless_run(lender, seed)


def worlds(pool: ProcessPoolExecutor, names: list[str], runs: int) -> bool:
    cases = itertools.product(names, range(runs))
    groups = pd.DataFrame(pool.map(_world, *zip(*cases, strict=True))).groupby("world", sort=False)
    mean, error = groups.mean(), groups.sem().fillna(0)
    print((mean.map("{:.3f}".format) + error.map(" ± {:.3f}".format)).to_string())
    level, auc = "mean PD / truth", "stated - true AUC"
    level_holds = (mean[level] - 1).abs() <= 0.1 + 2 * error[level]
    auc_holds = mean[auc].abs() <= 0.02 + 2 * error[auc]
    return bool(level_holds.all() and auc_holds.all())


def _column(kind: int, latent: np.ndarray, rng: np.random.Generator) -> tuple[str, Any]:
    """A column as lenders have them, with a name that such a column may have."""
    rows = len(latent)
    many = rng.integers(40, 2000)
    names, values = [
        (["ratio", "margin"], latent.round(rng.integers(1, 5))),
        (["loan", "income", "balance"], np.exp(9 + latent).round(-rng.integers(3))),
        (["age", "score", "months_employed"], (50 + 12 * latent).round()),
        (["num_loans", "late_payments"], rng.poisson(np.exp(latent - 1))),
        (["owns_home", "is_new_customer"], np.where(latent > 0.5, "yes", "no")),
        (["grade", "purpose"], np.array(list("ABCDE"))[np.digitize(latent, [-1, 0, 1, 2])]),
        (["employer", "job_title", "city"], [f"T{k}" for k in rng.zipf(1.3, rows) % many]),
        (["zip", "branch", "postcode"], 10_000 + 7 * rng.integers(many, size=rows)),
        (["months_since_arrears"], np.where(latent > 0.3, rng.integers(1, 90, rows), np.nan)),
    ][kind]
    return str(rng.choice(names)), values


def clean_table(seed: int) -> pd.DataFrame:
    """Loans with one row each, or firms by year, of any size and with any mix of columns."""
    rng = np.random.default_rng(seed)
    rows = int(np.exp(rng.uniform(np.log(500), np.log(30_000))))
    width = int(np.exp(rng.uniform(np.log(3), np.log(60))))
    years = rng.choice([1, 1, rng.integers(3, 13)])
    firm = np.arange(rows) // years
    shared = rng.uniform(0, 1.5) * rng.normal(size=(rows, 1))
    latent = (shared + rng.normal(size=(rows, width)))[firm * years]
    latent = latent + 0.4 * rng.normal(size=latent.shape)
    latent /= latent.std(axis=0)
    risk = latent[:, :8] @ rng.normal(size=min(width, 8))
    level = rng.uniform(np.log(max(0.01, 40 / rows)), -0.5)
    table = pd.DataFrame()
    for position in range(width):
        name, values = _column(rng.choice([0, 0, *range(9)]), latent[:, position], rng)
        table[f"{name}_{position}" if name in table else name] = values
    table["bad"] = _drawn(expit(level + rng.uniform(0.3, 1.8) * risk / risk.std()), rng)
    if years > 1:
        table = table.assign(firm_id=firm, year=2010 + np.arange(rows) % years)
        return table[table.groupby("firm_id")["bad"].cumsum() == table["bad"]]
    if rng.random() < 0.5:
        table["application_id"] = rng.choice(10**7, rows, replace=False)
        table["opened"] = pd.Timestamp("2015") + pd.to_timedelta(rng.integers(2000, size=rows), "D")
    return table


def _questions(seed: int) -> list[str]:
    clean_table(seed).to_csv("clean.csv", index=False)
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        cli.main(["profile", "clean.csv", "--target=bad", "--json"])
    profile = json.loads(printed.getvalue())
    told = [question["message"] for question in profile["questions"]]
    # To take a feature for the borrower would be worse than a question.
    told += [note for note in profile["notes"] if "the borrower," in note and "firm_id" not in note]
    return [f"Table {seed}: {each}" for each in told]


def clean(pool: ProcessPoolExecutor, runs: int, first: int) -> bool:
    asked = [
        questions for questions in pool.map(_questions, range(first, first + runs)) if questions
    ]
    print(
        *itertools.chain(*asked),
        f"{len(asked)} of {runs} clean tables drew a question, or a wrong borrower.",
        sep="\n",
    )
    return len(asked) <= 0.01 * runs


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=["worlds", "clean"])
    parser.add_argument("--runs", type=int)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    asked = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(asked.jobs, initializer=open_desk, initargs=(folder,)) as pool,
    ):
        if asked.part == "worlds":
            holds = worlds(pool, asked.worlds, asked.runs or 5)
        else:
            holds = clean(pool, asked.runs or 200, asked.first)
    sys.exit(int(not holds))


if __name__ == "__main__":
    main()
