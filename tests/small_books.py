"""A small table of each outcome, with an experiment whose store the tests share and copy."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml
from helpers import ROLES, UNEXPLAINED, panel, rated
from loans import LOSS_ROLES, PANEL_ROLES, lives, workouts


class Book(NamedTuple):
    """Its benchmark has two models: `model`, and `weak`, which lacks the `drivers` of the risk."""

    draw: Callable[[int], pd.DataFrame]
    roles: dict
    model: str
    drivers: list[str]
    answer: str

    def write(self):
        """Writes firms.csv, its experiment firms.yaml, and later.csv with other borrowers."""
        self.draw(0).to_csv("firms.csv", index=False)
        self.draw(1).to_csv("later.csv", index=False)
        experiment = {
            "name": "firms",
            "data": {"path": "firms.csv", **self.roles},
            "models": [self.model, {"model": self.model, "name": "weak", "drop": self.drivers}],
            "validation": {"folds": 2, "bootstrap": 100},
            "tuning": {"trials": 0},
            "report": UNEXPLAINED,
        }
        Path("firms.yaml").write_text(yaml.safe_dump(experiment))


def _defaults(seed):
    firms = panel(300, seed)
    return firms.assign(firm_id=f"{seed}" + firms["firm_id"], year=firms["year"] + 8 * seed)


def _grades(seed):
    firms = rated(1200)[600 * seed : 600 * (seed + 1)]
    return firms.assign(year=2020 + seed)


def _losses(seed):
    loans = workouts(np.random.default_rng(seed), 600).drop(columns="truth")
    return loans.assign(year=loans["year"] // 5 + 1610 + 2 * seed)


def _lives(seed):
    loans = lives(np.random.default_rng(seed), 700, 10)
    return loans.assign(month=loans["month"] + 10 * seed)


_RATIOS = ["leverage", "return_on_assets", "current_ratio", "interest_cover"]
_GRADE_ROLES = {"outcome": "grades", "target": "rating", "group": "firm", "time": "year"}
_LIFETIME_ROLES = PANEL_ROLES | {"outcome": "lifetime", "horizon": 3}
BOOKS = {
    "default": Book(_defaults, ROLES, "logit", _RATIOS, "pd"),
    "grades": Book(_grades, _GRADE_ROLES, "lda", ["debt"], "p_AA"),
    "loss_rate": Book(_losses, LOSS_ROLES, "linear", ["ltv"], "loss_rate"),
    "lifetime": Book(_lives, _LIFETIME_ROLES, "logit", ["risk"], "pd"),
}
