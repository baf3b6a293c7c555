"""The books that lenders back-test. All are simulated, and each row has its `true_pd`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri
from worlds import FIRST_YEAR, YEARS, World

CORRELATION = 0.12
_LATER_IDS = 10**7
_STAYING = World(staying=0.9, borrowers=2000)
Draw = Callable[[np.random.Generator], pd.DataFrame]


def earlier(rng: np.random.Generator) -> pd.DataFrame:
    return replace(_STAYING, borrowers=3000).book(rng)


def later(rng: np.random.Generator, years: int = 4) -> pd.DataFrame:
    book = replace(_STAYING, levels=_STAYING.levels[:years]).book(rng)
    return book.assign(year=book["year"] + YEARS, firm=book["firm"] + _LATER_IDS)


def with_several_loans(rng: np.random.Generator) -> pd.DataFrame:
    """A customer who defaults does so on every loan."""
    book = later(rng)
    return book.loc[book.index.repeat(1 + book["firm"] % 4)].reset_index(drop=True)


def in_a_cycle(rng: np.random.Generator, persistence: float = 0.0) -> pd.DataFrame:
    book = later(rng, YEARS)
    factors = [rng.normal()]
    for _ in range(YEARS - 1):
        factors.append(persistence * factors[-1] + np.sqrt(1 - persistence**2) * rng.normal())
    factor = np.array(factors)[book["year"] - book["year"].min()]
    probit = (ndtri(book["true_pd"]) - np.sqrt(CORRELATION) * factor) / np.sqrt(1 - CORRELATION)
    defaults = rng.random(len(book)) < ndtr(probit)
    return book.assign(bad=defaults.astype(int), firm=book.index + _LATER_IDS)


def monthly(rng: np.random.Generator, firms: int = 600, months: int = 24) -> pd.DataFrame:
    """Snapshots of loans that do not change, with a label that looks 12 months ahead."""
    loans = World(levels=(-3.4,)).book(rng, firms)
    fails = rng.geometric(1 - (1 - loans["true_pd"]) ** (1 / 12)) - 1
    loan, month = np.nonzero(np.arange(months) <= fails[:, None])
    stamp = 100 * (FIRST_YEAR + YEARS + month // 12) + month % 12 + 1
    book = loans.iloc[loan].reset_index(drop=True)
    return book.assign(firm=loan + _LATER_IDS, year=stamp, bad=(fails[loan] < month + 12) * 1)


def accepted_only(rng: np.random.Generator) -> pd.DataFrame:
    book = later(rng)
    return book.assign(bad=book["bad"].mask(book["true_pd"] > book["true_pd"].quantile(0.8)))


def partly_open(rng: np.random.Generator) -> pd.DataFrame:
    book = later(rng)
    is_late = (book["year"] == book["year"].max()) & (book["bad"] == 0)
    return book.assign(bad=book["bad"].mask(is_late & (rng.random(len(book)) < 0.45)))


def graded(rng: np.random.Generator, years: int = 4) -> pd.DataFrame:
    """Five grades, by debt alone."""
    book = later(rng, years)
    debt = book["debt"].round().clip(-2, 2)
    true_pd = expit(-3.4 + 0.9 * debt)
    book = book.assign(debt=debt, true_pd=true_pd, bad=(rng.random(len(book)) < true_pd) * 1)
    return book.drop(columns=["margin", "arrears", "age", "staff"]).assign(firm=book.index)


def graded_earlier(rng: np.random.Generator) -> pd.DataFrame:
    book = graded(rng, YEARS)
    return book.assign(year=book["year"] - YEARS, firm=book["firm"] + _LATER_IDS)


@dataclass(frozen=True)
class Book:
    """How one kind of lender's files come about, and what it tells credit-bench."""

    tested: Draw = later
    development: Draw = earlier
    run: dict[str, Any] = field(default_factory=dict)
    backtest: dict[str, Any] = field(default_factory=dict)
    time: str | None = "year"
    kept_goods: float = 1.0  # in development. The back-test then has those years' whole book too


_CYCLE = {"correlation": CORRELATION}  # their development had none, so it cannot be learnt
BOOKS = {
    "plain": Book(),
    "no time column": Book(time=None),
    "several loans": Book(with_several_loans),
    "monthly": Book(monthly, backtest={"horizon": 12}),
    "a cycle": Book(in_a_cycle, backtest=_CYCLE),
    "a slow cycle": Book(lambda rng: in_a_cycle(rng, 0.5), backtest=_CYCLE),
    "accepted only": Book(accepted_only),
    "sampled development": Book(kept_goods=0.1),
    "graded PDs": Book(graded, graded_earlier),
    # Its label spans the whole file, so the lender may be asked what it means.
    "a small panel": Book(lambda rng: monthly(rng, 40, 12), backtest={"event": "row"}),
    "partly open": Book(partly_open),
    "history": Book(run={"history": True}),
}
