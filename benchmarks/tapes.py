"""A simulated book of monthly loans with a known truth, in each form that lenders keep one.

Late vintages are riskier, there is a cycle, the hazard changes with a loan's age, arrears come and
cure, and loans are prepaid, mature, or are lost to view.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

FEATURES = ["risk", "rate", "noise", "in_arrears"]
_CURED = 0.45  # of the loans in arrears, each month
_JOINED = {"group": "loan", "time": "month", "exit": "prepaid"}
ROLES: dict[str, dict[str, Any]] = {
    "panel": _JOINED | {"target": "default"},
    "tape": _JOINED | {"target": "default", "end": "end"},
    "episodes": _JOINED | {"target": "default", "end": "end"},
    "two tables": _JOINED | {"target": "days_past_due", "positive": ">=90"},
}


@dataclass(frozen=True)
class Lending:
    """How the loans behave."""

    months: int = 48
    lost: float = 0.004  # each month
    terms: tuple[int, ...] = ()  # of which the longer go to the riskier loans
    seasoning: float = 0.4  # what the log-odds of default gain at the age of eight months
    level: float = -4.6  # the log-odds of a month's default
    prepaying: float = -3.8

    def applications(self, rng: np.random.Generator, loans: int) -> pd.DataFrame:
        """New loans. Some were bought while they were in arrears."""
        frame = pd.DataFrame(rng.normal(size=(loans, 3)).round(3), columns=FEATURES[:3])
        frame.insert(0, "loan", [f"L{k:07}" for k in rng.permutation(loans)])
        frame["month"] = rng.integers(1, self.months + 1, loans)
        frame["risk"] += frame["month"] / self.months - 0.5
        frame["in_arrears"] = (rng.random(loans) < 0.1).astype(int)
        if self.terms:
            rank = expit(frame["risk"] + rng.normal(size=loans))
            frame["term"] = np.take(self.terms, (rank * len(self.terms)).astype(int))
        return frame

    def _hazards(self, loans: pd.DataFrame, age: int, in_arrears: Any) -> tuple[Any, Any, Any]:
        """Of default, of prepayment, and of being in arrears a month later."""
        risk = loans["risk"].to_numpy()
        cycle = 0.15 * np.sin(2 * np.pi * (loans["month"].to_numpy() + age) / 12)
        seasoning = self.seasoning * np.exp(-(((age - 8) / 6) ** 2))
        default = expit(self.level + 0.6 * risk + 2.8 * in_arrears + seasoning + cycle)
        prepaid = expit(self.prepaying + 0.4 * loans["rate"].to_numpy() - 0.2 * risk)
        return default, prepaid, np.where(in_arrears, 1 - _CURED, expit(-4 + 0.4 * risk))

    def true_pds(self, loans: pd.DataFrame, horizon: int) -> np.ndarray:
        """The PD of each new loan up to each step, if it does not mature."""
        late = loans["in_arrears"].to_numpy(float)
        shares = [1 - late, late]
        added = np.zeros((len(loans), horizon))
        for age in range(horizon):
            later = [0.0, 0.0]
            for state, share in enumerate(shares):
                default, prepaid, falls_behind = self._hazards(loans, age, state)
                added[:, age] += share * default
                stays = share * (1 - default) * (1 - prepaid)
                later = [later[0] + stays * (1 - falls_behind), later[1] + stays * falls_behind]
            shares = later
        return added.cumsum(axis=1)

    def panel(self, rng: np.random.Generator, loans: pd.DataFrame) -> pd.DataFrame:
        """A row for each loan and month. A loan that matures is marked as prepaid."""
        rows = []
        for age in range(self.months):
            default, prepaid, late = self._hazards(loans, age, loans["in_arrears"].to_numpy())
            chances = rng.random((4, len(loans)))
            defaults = chances[0] < default
            matures = loans["term"].to_numpy() == age + 1 if self.terms else False
            leaves = ~defaults & ((chances[1] < prepaid) | matures)
            month = loans["month"] + age
            rows.append(
                loans.assign(month=month, age=age, default=defaults * 1, prepaid=leaves * 1)
            )
            stays = ~defaults & ~leaves & (chances[2] > self.lost) & (month < self.months)
            loans = loans.assign(in_arrears=(chances[3] < late) * 1)[stays]
        return pd.concat(rows).sort_values(["loan", "month"], ignore_index=True)


def as_spans(panel: pd.DataFrame, begins: pd.Series) -> pd.DataFrame:
    """One row for each run of rows from one that `begins`. A running loan's end is blank."""
    last = panel[begins.shift(-1, fill_value=True)].reset_index(drop=True)
    spans = panel[begins].reset_index(drop=True).assign(**last[["default", "prepaid"]])
    is_running = (last["month"] == panel["month"].max()) & (last["default"] + last["prepaid"] == 0)
    return spans.assign(end=last["month"].mask(is_running))


def in_form(panel: pd.DataFrame, form: str) -> dict[str, Any]:
    """The data and the settings of a benchmark on these loans."""
    is_first = ~panel["loan"].duplicated()
    tables: dict[str, Any] = {"data": panel}
    if form == "tape":
        tables["data"] = as_spans(panel, is_first).drop(columns="age")
    elif form == "episodes":
        tables["data"] = as_spans(panel, is_first | (panel["in_arrears"].diff() != 0))
    elif form == "two tables":
        days = np.where(panel["default"], 90, panel["in_arrears"] * 30) + panel["month"] % 20
        days = np.where(panel["default"] | panel["in_arrears"], days, 0)
        tables["performance"] = panel[["loan", "month", "prepaid"]].assign(days_past_due=days)
        outcomes = ["month", "age", "default", "prepaid"]
        tables["data"] = panel[is_first].drop(columns=outcomes).reset_index(drop=True)
    return tables | ROLES[form]


def workouts(
    rng: np.random.Generator, loans: int, months: int = 60, drift: float = 0.0, level: float = 1.0
) -> pd.DataFrame:
    """Defaults whose slow workouts lose more. `drift` is how far the loan to value rises."""
    month = rng.integers(1, months + 1, loans)
    ltv = rng.uniform(0.4, 1.3, loans) + drift * (month / months - 0.5)
    chance = expit(-2.1 + 2 * ltv)
    is_slow = rng.random(loans) < chance
    end = month + np.where(is_slow, 8 + rng.geometric(0.14, loans), rng.integers(0, 6, loans))
    lost = level * (0.3 * ltv + 0.45 * is_slow + rng.normal(0, 0.1, loans))
    frame = pd.DataFrame({"month": month, "ltv": ltv, "truth": 0.3 * ltv + 0.45 * chance})
    if drift:
        frame["house_prices"] = (100 + month + rng.normal(0, 2, loans)).round(1)
    has_ended = end <= months
    return frame.assign(
        end=np.where(has_ended, end, np.nan), lost=np.where(has_ended, 1, 0.3) * lost
    )
