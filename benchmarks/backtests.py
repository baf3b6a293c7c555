"""Whether a back-test's lights hold on simulated borrowers.

python benchmarks/backtests.py [lights] [firms]
"""

import os
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from books import in_a_cycle
from common import credit_bench, settings_of
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from verdicts import Figures, report

from credit_bench import backtest, read_table
from credit_bench.files.output import write_table

RATE = 0.03
SLOPE = 1.2
PERIODS = 5


@cache
def population(slope: float) -> tuple[float, float]:
    """The intercept that gives the default rate, and the AUC of the true PDs."""
    risk = np.random.default_rng(0).normal(size=200_000)
    intercept = brentq(lambda level: expit(level + slope * risk).mean() - RATE, -9, 0)
    pds = expit(intercept + slope * risk)
    y = np.repeat([1, 0], len(risk))
    return intercept, roc_auc_score(y, np.r_[risk, risk], sample_weight=np.r_[pds, 1 - pds])


@cache
def weaker_slope() -> float:
    wanted = population(SLOPE)[1] - 0.08
    return float(brentq(lambda slope: population(slope)[1] - wanted, 0.1, SLOPE, xtol=1e-3))


def borrowers(rows: int, periods: int, rng: np.random.Generator) -> pd.DataFrame:
    risk = rng.normal(size=rows * periods)
    pds = expit(population(SLOPE)[0] + SLOPE * risk)
    weaker = expit(population(weaker_slope())[0] + weaker_slope() * risk)
    luck = rng.random(len(risk))
    year = 2020 + np.arange(len(risk)) // rows
    return pd.DataFrame({"year": year, "pd": pds, "bad": luck < pds, "weaker": luck < weaker})


def lights(seed: int) -> Figures:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([8, seed])
    baseline = borrowers(25_000, 1, rng)[["pd", "bad"]]
    book = borrowers(5000, PERIODS, rng)
    is_last = book["year"] == book["year"].max()

    def lit(frame: pd.DataFrame, **settings: Any) -> Any:
        frame = frame.drop(columns="weaker", errors="ignore")
        return backtest(frame, pd="pd", target="bad", time="year", **settings)

    correct = lit(book, baseline=baseline).light
    weight = np.where(book["bad"], 1, 10)
    sample = book.assign(weight=weight)[rng.random(len(book)) < 1 / weight]
    halved = lit(book.assign(pd=book["pd"].mask(is_last, book["pd"] / 2)), baseline=baseline)
    weakened = lit(book.assign(bad=book["bad"].mask(is_last, book["weaker"])), baseline=baseline)
    cycle = in_a_cycle(rng)[["year", "bad", "true_pd"]]
    low = {
        share: lit(cycle.assign(pd=(cycle["true_pd"] / share).clip(upper=1)))
        for share in (1 / 3, 1, 2, 3)
    }
    return {
        "true PDs: red": correct == "red",
        "true PDs: amber or red": correct != "green",
        "true PDs, a weighted sample: red": lit(sample, weight="weight").light == "red",
        "true PDs, --two-sided: red": lit(book, baseline=baseline, two_sided=True).light == "red",
        "PDs halved in one period: caught": last_light(halved, "calibration") == "red",
        "halved: told to recalibrate": halved.advice == "recalibrate",
        "AUC down by 0.08 in one period: caught": last_light(weakened, "ranking") == "red",
        "a cycle, true PDs: red": low[1].light == "red",
        "a cycle, PDs of three times the truth: not green": low[1 / 3].light != "green",
        "a cycle, PDs of half the truth: red": low[2].light == "red",
        "a cycle, PDs of a third of the truth: red": low[3].light == "red",
        "a third: told to recalibrate": low[3].advice == "recalibrate",
    }


def last_light(found: Any, test: str) -> str:
    return found["periods"][-1]["lights"][test]


def firms() -> None:
    """Trains on the US firms up to 2006, and writes backtest.html for the years after."""
    frame = read_table(settings_of("US")["path"])
    is_last = frame["year"] == frame.groupby("company_name")["year"].transform("max")
    frame["default"] = (frame.pop("status_label") == "failed") & is_last
    roles = ["--target=default", "--group=company_name", "--time=year", "--name=firms"]
    with tempfile.TemporaryDirectory() as folder:
        write_table([frame.query("year <= 2006")], Path(folder, "earlier.csv"))
        write_table([frame.query("year > 2006")], Path(folder, "later.csv"))
        credit_bench(folder, "run", "--data=earlier.csv", *roles, "--models=lightgbm", "--trials=0")
        uri = credit_bench(folder, "promote").output["uri"]
        page = Path("backtest.html").absolute()
        found = credit_bench(folder, "backtest", "later.csv", "--model", uri, "--out", page)
    print(found.output["summary"])


PARTS = {
    "lights": lambda: report(lights, int(os.environ.get("RUNS", 400)), None),
    "firms": firms,
}

if __name__ == "__main__":
    for asked in sys.argv[1:] or PARTS:
        PARTS[asked]()
