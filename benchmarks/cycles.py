"""A simulated lender in an economic cycle, with a book for each of the three money outcomes.

Every row has its `truth`: what it is expected to do over a whole cycle, given its features.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from credit_bench.metrics.survival import pd_curves

FIRST_YEAR = 2000
DEVELOPED = 8  # years
LIVED = 12
PERSISTENCE = 0.3
STEPS = 4  # quarters: the horizon of the lifetime PDs
_LEAVING = 0.04  # a quarter
_FACTORS, _CHANCES = np.polynomial.hermite_e.hermegauss(15)


@dataclass(frozen=True)
class Economy:
    """How the years differ. A swing is the standard deviation of a year's log-odds of default."""

    hidden: float = 0.0  # the swing that no feature shows
    shown: float = 0.0  # the swing that the feature `economy` shows
    trend: float = 0.0  # how much more debt each year's new borrowers have


class Fault(NamedTuple):
    """What has changed since development."""

    level: float = 1.0  # the odds of default, or the loss rate, are this many times as large
    signal: float = 1.0  # the effect of debt is this many times as large
    of_large_loans: float = 1.0  # as `level`, for the losses of the largest tenth
    years: int = LIVED  # for how many of the last years it has held


NO_FAULT = Fault()
ECONOMIES = {
    "steady": Economy(),
    "a cycle": Economy(hidden=0.5),
    "PDs follow the economy": Economy(hidden=0.15, shown=0.5),
    "riskier vintages": Economy(hidden=0.3, trend=0.08),
}


def _factor(rng: np.random.Generator, periods: int, a_year: int = 1) -> np.ndarray:
    persistence = PERSISTENCE ** (1 / a_year)
    factors = [rng.normal()]
    for _ in range(periods - 1):
        factors.append(persistence * factors[-1] + np.sqrt(1 - persistence**2) * rng.normal())
    return np.array(factors)


def _over_the_cycle(chance: Callable[[float], np.ndarray], economy: Economy) -> np.ndarray:
    each = [chance(economy.hidden * factor) for factor in _FACTORS]
    return np.average(each, axis=0, weights=_CHANCES)


def _new(rng: np.random.Generator, count: int, year: float, economy: Economy) -> pd.DataFrame:
    rows = pd.DataFrame(rng.normal(size=(count, 2)), columns=["debt", "margin"])
    rows["debt"] += economy.trend * year
    return rows.assign(loan=[f"L{number}" for number in rng.integers(10**12, size=count)])


def _risk(rows: pd.DataFrame, economy: Economy, fault: Fault) -> np.ndarray:
    own = 0.9 * fault.signal * rows["debt"] - 0.5 * rows["margin"]
    return (own + economy.shown * rows.get("economy", 0)).to_numpy()


def _live(
    rng: np.random.Generator, economy: Economy, fault: Fault, years: range, a_year: int, size: int
) -> pd.DataFrame:
    """A row for each loan and period. One that defaults or is repaid makes room for a new one."""
    periods = range(years.start * a_year, years.stop * a_year)
    hidden, shown = (_factor(rng, len(periods), a_year) for _ in range(2))
    level = np.log(fault.level / a_year) - 3.8
    leaving = _LEAVING * STEPS / a_year
    alive, book = _new(rng, size, years.start, economy), []
    for number, period in enumerate(periods):
        rows = alive.assign(period=period, economy=shown[number])
        rows = rows if economy.shown else rows.drop(columns="economy")
        log_odds = level + _risk(rows, economy, fault)
        rows["bad"] = (rng.random(size) < expit(log_odds + economy.hidden * hidden[number])) * 1
        rows["paid"] = (1 - rows["bad"]) * (rng.random(size) < leaving)
        rows["truth"] = _over_the_cycle(lambda swing, at=log_odds: expit(at + swing), economy)
        book.append(rows)
        staying = alive[(rows["bad"] + rows["paid"] == 0).to_numpy()]
        staying = staying.assign(
            margin=0.9 * staying["margin"] + rng.normal(0, 0.436, len(staying))
        )
        new = _new(rng, size - len(staying), period / a_year, economy)
        alive = pd.concat([staying, new], ignore_index=True)
    return pd.concat(book, ignore_index=True)


def defaults(
    rng: np.random.Generator, economy: Economy, fault: Fault, years: range
) -> pd.DataFrame:
    book = _live(rng, economy, fault, years, a_year=1, size=2500).drop(columns="paid")
    return book.assign(period=FIRST_YEAR + book["period"])


def lifetimes(
    rng: np.random.Generator, economy: Economy, fault: Fault, years: range
) -> pd.DataFrame:
    """The truth takes each loan's features as they stand at its start."""
    book = _live(rng, economy, fault, years, a_year=STEPS, size=1200)
    hazards = np.tile(book[["truth"]].to_numpy(), STEPS)
    quarter = [f"{FIRST_YEAR + each // STEPS}Q{each % STEPS + 1}" for each in book["period"]]
    return book.assign(period=quarter, truth=pd_curves(hazards, _LEAVING + 0 * hazards)[:, -1])


def losses(rng: np.random.Generator, economy: Economy, fault: Fault, years: range) -> pd.DataFrame:
    hidden, shown = (_factor(rng, len(years)) for _ in range(2))
    book = []
    for number, year in enumerate(years):
        rows = _new(rng, 400, year, economy).assign(period=FIRST_YEAR + year)
        rows = rows.assign(economy=shown[number]) if economy.shown else rows
        rows["exposure"] = rng.lognormal(11, 1, len(rows)).round()
        is_large = rows["exposure"] > rows["exposure"].quantile(0.9)
        factor = fault.level * np.where(is_large, fault.of_large_loans, 1)
        log_odds = 0.6 * _risk(rows, economy, fault) - 1.2
        share = expit(log_odds + 0.6 * economy.hidden * hidden[number])
        rows["lost"] = factor * rng.beta(1.5 * share, 1.5 * (1 - share))
        usual = _over_the_cycle(lambda swing, at=log_odds: expit(at + 0.6 * swing), economy)
        book.append(rows.assign(truth=factor * usual))
    return pd.concat(book, ignore_index=True)


class Lending(NamedTuple):
    """One outcome: how its books are drawn, its roles, a model of the true form, and its faults."""

    draw: Callable[[np.random.Generator, Economy, Fault, range], pd.DataFrame]
    roles: dict[str, Any]
    model: str
    answer: str
    faults: dict[str, Fault]

    def development(self, rng: np.random.Generator, economy: Economy) -> pd.DataFrame:
        return self.draw(rng, economy, NO_FAULT, range(DEVELOPED))

    def later(
        self, rng: np.random.Generator, economy: Economy, fault: Fault = NO_FAULT
    ) -> pd.DataFrame:
        end = DEVELOPED + LIVED
        parts = [
            (NO_FAULT, range(DEVELOPED, end - fault.years)),
            (fault, range(end - fault.years, end)),
        ]
        books = [self.draw(rng, economy, *part) for part in parts if part[1]]
        return pd.concat(books, ignore_index=True)


_WHO = {"group": "loan", "time": "period"}
_OF_PDS = {
    "twice the odds": Fault(level=2),
    "four times the odds, in the last four years": Fault(level=4, years=4),
    "a third of the odds": Fault(level=1 / 3),
    "debt tells a third as much": Fault(signal=1 / 3),
}
_OF_LOSSES = {
    "losses 40% higher": Fault(level=1.4),
    "losses doubled, in the last four years": Fault(level=2, years=4),
    "large loans lose 60% more": Fault(of_large_loans=1.6),
    "debt tells a third as much": Fault(signal=1 / 3),
}
_LIFETIME = {"outcome": "lifetime", "target": "bad", "exit": "paid", "horizon": STEPS}
_LOSS = {"outcome": "loss_rate", "target": "lost", "amount": "exposure"}
LENDINGS = {
    "default": Lending(defaults, {"target": "bad"} | _WHO, "logit", "pd", _OF_PDS),
    "lifetime": Lending(lifetimes, _LIFETIME | _WHO, "logit", "pd", _OF_PDS),
    "loss_rate": Lending(losses, _LOSS | _WHO, "fractional_logit", "loss_rate", _OF_LOSSES),
}
