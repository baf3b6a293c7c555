"""A simulated book of quarterly loans in an economic cycle, with a known truth.

Unemployment acts on the hazard directly, and through a feature that moves with it. Late vintages
are riskier, and loans are prepaid or lost to view.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

ROLES: dict[str, Any] = {
    "outcome": "lifetime",
    "target": "default",
    "exit": "prepaid",
    "group": "loan",
    "time": "quarter",
}
USUAL = 6.0  # unemployment, in percent
_STRAIN = 0.6  # what one unit of that feature adds to the log-odds


def cycle(rng: np.random.Generator, periods: int) -> np.ndarray:
    """A path with a standard deviation of 1, which swings about every six years."""
    path = lfilter([1], [1, -1.7, 0.78], rng.normal(size=periods + 100))[100:]
    return (path - path.mean()) / path.std()


@dataclass(frozen=True)
class Economy:
    """How the loans follow one point of unemployment, in log-odds."""

    quarters: int = 60
    direct: float = 0.1
    through_strain: float = 0.15
    hidden: float = 0.0  # the spread of a second cycle, which no column shows
    shows_the_period: bool = False  # whether a loan's interest rate nearly gives its period away
    level: float = -4.2

    @property
    def effect(self) -> float:
        return self.direct + self.through_strain

    def history(self, rng: np.random.Generator) -> pd.DataFrame:
        """The economy of each quarter. `sentiment` does nothing."""
        paths = {
            "unemployment": (USUAL + 1.5 * cycle(rng, self.quarters)).round(2),
            "sentiment": (100 + 10 * cycle(rng, self.quarters)).round(1),
            "hidden": self.hidden * cycle(rng, self.quarters),
            "base_rate": 3 + cycle(rng, self.quarters),
        }
        return pd.DataFrame(paths, pd.RangeIndex(1, self.quarters + 1))

    def loans(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        loans = pd.DataFrame(rng.normal(size=(count, 3)), columns=["risk", "own_strain", "spread"])
        loans["quarter"] = rng.integers(-8, self.quarters + 1, count).clip(min=1)
        loans["risk"] += loans["quarter"] / self.quarters - 0.5
        return loans.assign(loan=np.arange(count))

    def as_seen(self, loans: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
        """The rows that a lender has of these loans, each in its quarter."""
        then = history.loc[loans["quarter"]].set_axis(loans.index)
        moved = self.through_strain / _STRAIN * (then["unemployment"] - USUAL)
        rate = 0.1 * loans["spread"] + (then["base_rate"] if self.shows_the_period else 3)
        rows = loans[["loan", "quarter", "risk"]].assign(strain=loans["own_strain"] + moved)
        return rows.assign(rate=rate).round(3).join(then[["unemployment", "sentiment"]])

    def hazards(self, loans: pd.DataFrame, unemployment: Any, hidden: Any = 0) -> tuple[Any, Any]:
        own = 0.6 * loans["risk"].to_numpy() + _STRAIN * loans["own_strain"].to_numpy()
        default = expit(self.level + own + self.effect * (unemployment - USUAL) + hidden)
        return default, expit(-3.2 + 0.4 * loans["spread"].to_numpy())

    def true_pds(self, loans: pd.DataFrame, path: Any) -> np.ndarray:
        """The PD of each loan up to each step of a path of unemployment."""
        staying, added = np.ones(len(loans)), []
        for unemployment in path:
            default, prepaid = self.hazards(loans, unemployment)
            added.append(staying * default)
            staying = staying * (1 - default) * (1 - prepaid)
        return np.cumsum(added, axis=0).T

    def panel(
        self, rng: np.random.Generator, loans: pd.DataFrame, history: pd.DataFrame
    ) -> pd.DataFrame:
        rows = []
        while len(loans):
            then = history.loc[loans["quarter"]]
            default, prepaid = self.hazards(loans, *then[["unemployment", "hidden"]].to_numpy().T)
            chances = rng.random((3, len(loans)))
            defaults = chances[0] < default
            leaves = ~defaults & (chances[1] < prepaid)
            rows.append(
                self.as_seen(loans, history).assign(default=defaults * 1, prepaid=leaves * 1)
            )
            stays = (
                ~defaults & ~leaves & (chances[2] > 0.005) & (loans["quarter"] < history.index[-1])
            )
            loans = loans.assign(quarter=loans["quarter"] + 1)[stays]
        return pd.concat(rows).sort_values(["loan", "quarter"], ignore_index=True)


def scenarios_from(today: float, steps: int) -> pd.DataFrame:
    """Three paths of unemployment, from the best. Each reaches its level within a year."""
    share = np.minimum(np.arange(steps) / 4, 1)
    changes = {"good": (-1, 0.2), "base": (0, 0.5), "bad": (3, 0.3)}
    paths = [
        pd.DataFrame({"scenario": name, "weight": weight, "step": np.arange(steps) + 1}).assign(
            unemployment=today + change * share
        )
        for name, (change, weight) in changes.items()
    ]
    return pd.concat(paths, ignore_index=True)
