"""The simulated lender with loss rates, lifetime PDs and a level that drifts.

    python benchmarks/other_outcomes.py [losses] [lifetime] [drift] [confidence] [speed]

RUNS sets the number of seeds. Each rate is printed with its standard error.
"""

import os
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import credit_bench as command
from loans import LOSS_ROLES, PANEL_ROLES, hazards, lives, true_pds, workouts
from scipy.special import expit, ndtr, ndtri

import credit_bench
from credit_bench.config.settings import Data
from credit_bench.judging.recalibration import upper_bound
from credit_bench.outcomes.pds.yardstick import PdYardstick

Figures = dict[str, float]
_RUNS = int(os.environ.get("RUNS", 10))
_HORIZON = 12


def benchmark(table: pd.DataFrame, **settings: Any) -> credit_bench.BenchmarkResult:
    quick = {"trials": 0, "report": {"explain": []}, "name": uuid.uuid4().hex, "quiet": True}
    return credit_bench.run(data=table.drop(columns="truth", errors="ignore"), **quick | settings)


def losses(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    scheme = {"scheme": ["kfold", "out_of_time"][seed % 2]}
    models = [
        "linear",
        "fractional_logit",
        "tobit",
        "two_stage",
        "random_forest",
        "lightgbm",
        "mlp",
        "blend",
    ]
    result = benchmark(workouts(rng, 5000), models=models, validation=scheme, **LOSS_ROLES)
    fresh = workouts(rng, 20_000)
    found = {
        f"{name}: served / true level": result.score(fresh, name)["loss_rate"].mean()
        / fresh["truth"].mean()
        for name in models
    }
    twins = [
        {"model": "random_forest", "name": name, "params": {"random_state": number}}
        for number, name in enumerate("ab")
    ]
    noise = benchmark(workouts(rng, 2000, signal=0), models=["linear", "lightgbm"], **LOSS_ROLES)
    equal = benchmark(workouts(rng, 2000), models=twins, **LOSS_ROLES)
    return found | {
        "noise: the leader's R²": noise.leaderboard["cv_r2"][0],
        "noise: said to beat chance": "No model is shown to beat chance" not in noise.verdict,
        "equal models tie": equal.leaderboard["tied"].all(),
    }


def lifetime(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    scheme = ["kfold", "out_of_time"][seed % 2]
    settings = PANEL_ROLES | {"horizon": _HORIZON, "validation": {"scheme": scheme, "folds": 3}}
    table, fresh = lives(rng, 8000, 60), lives(rng, 3000, 60)
    truth = true_pds(fresh, _HORIZON).mean(axis=0)
    models = ["logit", "lightgbm", "random_forest", "blend"]
    result = benchmark(table, outcome="lifetime", models=models, **settings)
    found = {}
    for name in models:
        served = result.score(fresh, name)
        for step in (1, _HORIZON // 2, _HORIZON):
            found[f"{name}: PD at step {step} / truth"] = (
                served[f"pd_{step}"].mean() / truth[step - 1]
            )
    built = benchmark(table, event="within", models=["logit"], **settings)
    found["built label: PD / truth"] = built.score(fresh)["pd"].mean() / truth[-1]
    uri = result.promote("logit")["uri"]
    later = lives(rng, 3000, 24).assign(month=lambda each: each["month"] + 100)
    found["a correct model is red"] = credit_bench.backtest(later, model=uri).light == "red"
    return found | {"expected / realised loss": _expected_to_realised(uri, fresh, rng)}


def _expected_to_realised(uri: str, book: pd.DataFrame, rng: np.random.Generator) -> float:
    default, leaving = hazards(book, np.arange(_HORIZON))
    defaults, leaves = rng.random(default.shape) < default, rng.random(default.shape) < leaving
    first = (defaults | leaves).argmax(axis=1)
    realised = 0.4 * book["balance"] @ defaults[np.arange(len(book)), first]
    book.to_csv("book.csv", index=False)
    scored = command(
        Path.cwd(), "score", "book.csv", "--model", uri, "--out=s.csv", "--loss-rate=0.4"
    )
    periods = scored.output["expected_loss_by_period"]  # each row counts as a loan of its own here
    return sum(line["expected_loss"] for line in periods) / realised


def _year(rng: np.random.Generator, year: int, level: float, firms: int = 5000) -> pd.DataFrame:
    frame = pd.DataFrame(rng.normal(size=(firms, 2)), columns=["debt", "cash"]).assign(year=year)
    truth = expit(level + frame["debt"] - 0.5 * frame["cash"])
    return frame.assign(truth=truth, bad=(rng.random(firms) < truth).astype(int))


def drift(seed: int) -> Figures:
    """Each year the lender back-tests, and recalibrates if that is the advice."""
    rng = np.random.default_rng(seed)
    development = pd.concat([_year(rng, year, -3.5) for year in range(3)])
    uri = benchmark(development, target="bad", time="year", models=["logit"]).promote()["uri"]
    alone = credit_bench.load_model(uri)
    levels = -3.5 + np.cumsum(rng.normal(0.12 * rng.choice([-1, 1]), 0.08, 10))
    errors, changes, is_same_order = [], 0, True
    for year, level in enumerate(levels, 3):
        book = _year(rng, year, level)
        kept, first = (model.score(book)["pd"] for model in (credit_bench.load_model(uri), alone))
        errors.append([np.abs(np.log(pds / book["truth"])).mean() for pds in (kept, first)])
        is_same_order &= bool((np.diff(kept.to_numpy()[np.argsort(first)]) >= 0).all())
        if credit_bench.backtest(book, model=uri, two_sided=True).advice == "recalibrate":
            changes += credit_bench.calibrate(uri, book)["alias"] == "champion"
    return {
        "last year, log error with advice": errors[-1][0],
        "last year, log error left alone": errors[-1][1],
        "nearer the truth at the end": errors[-1][0] < errors[-1][1],
        "recalibrations in ten years": changes,
        "the order never changed": is_same_order,
    }


def _as_rows(rates: np.ndarray) -> pd.DataFrame:
    """Each year's defaults and good borrowers, as two weighted rows."""
    years = np.arange(len(rates)).repeat(2)
    weights = np.column_stack([1 - rates, rates]).ravel()
    return pd.DataFrame(
        {"period_number": years, "y": np.tile([0, 1], len(rates)), "weight": weights}
    )


def confidence(seed: int) -> Figures:
    """How often the bound at 90% lies above a long-run rate of 2%, at a correlation of 0.12."""
    rng = np.random.default_rng(seed)
    yearly = PdYardstick(Data(), None)
    found = {}
    for years in (5, 10, 20):
        for memory in (0.0, 0.3, 0.6):
            factor = rng.normal(size=(500, years))
            for year in range(1, years):
                factor[:, year] = (
                    memory * factor[:, year - 1] + (1 - memory**2) ** 0.5 * factor[:, year]
                )
            rates = rng.binomial(5000, ndtr((ndtri(0.02) + 0.12**0.5 * factor) / 0.88**0.5)) / 5000
            bounds = [upper_bound(_as_rows(each), 0.9, yearly) for each in rates]
            found[f"{years} years, adjacent ones correlated by {memory}"] = np.mean(
                np.array(bounds) >= 0.02
            )
    return found


def speed(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    table = workouts(rng, 100_000).drop(columns="truth")
    table.assign(lost=table["lost"] > 0.7).to_parquet("flag.parquet")
    table.to_parquet("rate.parquet")
    flag = command(Path.cwd(), "run", "--data=flag.parquet", "--target=lost", "--trials=0")
    rate = command(
        Path.cwd(),
        "run",
        "--data=rate.parquet",
        "--target=lost",
        "--trials=0",
        "--outcome=loss_rate",
    )
    lives(rng, 80_000, 120).head(1_000_000).to_parquet("panel.parquet")
    roles = [
        "--data=panel.parquet",
        "--target=default",
        "--group=loan",
        "--time=month",
        "--models=logit,lightgbm",
    ]
    one = command(Path.cwd(), "run", *roles, "--drop=prepaid")
    many = command(
        Path.cwd(), "run", *roles, "--exit=prepaid", "--outcome=lifetime", "--horizon=36"
    )
    return {
        "loss rate / default flag, seconds": rate.seconds / flag.seconds,
        "lifetime / default flag, seconds": many.seconds / one.seconds,
        "lifetime, seconds": many.seconds,
        "lifetime, gigabytes": many.gigabytes,
    }


PARTS: dict[str, Callable[[int], Figures]] = {
    each.__name__: each for each in (losses, lifetime, drift, confidence, speed)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlflow.db"
        for asked in sys.argv[1:] or PARTS:
            seeds = range(1 if asked == "speed" else _RUNS)
            table = pd.DataFrame(map(PARTS[asked], seeds), dtype=float)
            print(table.agg(["mean", "sem"]).T.round(3).to_string(), flush=True)
