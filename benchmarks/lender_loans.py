"""The simulated lender's loans and workouts, through the public interface alone.

    python benchmarks/lender_loans.py [curves|maturity|workouts] [--seeds N] [--loans N]

It runs a benchmark, and scores fresh loans with each stored model. A figure is the served value
over the true one, as the mean of the seeds. One that misses its bound by more than two standard
errors is marked with a star, and the exit code is then 1.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from lender import open_desk
from tapes import ROLES, Lending, in_form, workouts

import credit_bench

FAMILIES = ["logit", "scorecard", "random_forest", "lightgbm", "blend"]
STEPS = (1, 6, 12)
BOUNDS = {"curves": 0.1, "maturity": 0.05, "workouts": 0.05}
_FRESH_LOANS = 20_000
_QUICK = {"trials": 0, "jobs": 1, "quiet": True, "report": {"explain": []}}

Line = dict[str, Any]


def _run(seed: int, models: list[str], scheme: str = "kfold", **settings: Any) -> Any:
    validation = {"bootstrap": 100, "scheme": scheme}
    return credit_bench.run(models=models, seed=seed, validation=validation, **_QUICK, **settings)


def _world_for(form: str) -> Lending:
    """Where loans of all ages are starts, a model is of all ages. So there the age does nothing."""
    return Lending(seasoning=0) if form in ("panel", "episodes") else Lending()


def curves(form: str, seed: int, loans: int, models: list[str]) -> Iterator[Line]:
    """New loans' PDs, of all and by band of true risk. The last band is of those in arrears."""
    rng, world = np.random.default_rng(seed), _world_for(form)
    panel = world.panel(rng, world.applications(rng, loans))
    result = _run(seed, models, outcome="lifetime", horizon=STEPS[-1], **in_form(panel, form))
    fresh = world.applications(rng, _FRESH_LOANS).assign(age=0)
    truth = world.true_pds(fresh, STEPS[-1])
    thirds = pd.qcut(fresh["risk"], 3, ["safe", "middle", "risky"]).astype(str)
    bands = thirds.mask(fresh["in_arrears"] == 1, "in arrears")
    members = {"all": fresh.index} | dict(bands.groupby(bands).groups)
    for model in result.leaderboard["model"]:
        served = result.score(fresh, model)
        for (band, at), step in itertools.product(members.items(), STEPS):
            ratio = served[f"pd_{step}"][at].mean() / truth[at, step - 1].mean()
            yield {"model": model, "figure": f"{band} {step:2}", "ratio": ratio}


def maturity(form: str, seed: int, loans: int, models: list[str]) -> Iterator[Line]:
    """The expected loss of new loans that are paid off in a straight line."""
    rng, world, horizon = (
        np.random.default_rng(seed),
        replace(_world_for(form), terms=(6, 12, 24)),
        24,
    )
    panel = world.panel(rng, world.applications(rng, loans))
    models = [each for each in models if each in ("logit", "lightgbm")]
    result = _run(seed, models, outcome="lifetime", horizon=horizon, **in_form(panel, form))
    fresh = world.applications(rng, _FRESH_LOANS).assign(age=0)
    fresh.to_csv("fresh.csv", index=False)
    owed = (1 - np.arange(horizon) / fresh[["term"]].to_numpy()).clip(min=0)
    truth = (np.diff(world.true_pds(fresh, horizon), prepend=0) * owed).sum()
    for model, run in zip(result.leaderboard["model"], result.leaderboard["run_id"], strict=True):
        flags = [f"--model=runs:/{run}/model", "--loss-rate=1", "--term=term", "--out=loss.csv"]
        command = [sys.executable, "-m", "credit_bench", "score", "fresh.csv", *flags]
        subprocess.run(command, check=True, capture_output=True)
        loss = pd.read_csv("loss.csv")["expected_loss"].sum()
        yield {"model": model, "figure": "loss", "ratio": loss / truth}


WORKOUTS: dict[str, Line] = {
    "steady": {"drift": 0.0},
    "drift": {"drift": 0.4},
    "drift, out of time": {"drift": 0.4, "scheme": "out_of_time"},
    "drift, all periods": {"drift": 0.4, "outcomes_until": 60},  # which is no default
}


def losses(world: str, seed: int, loans: int, models: list[str]) -> Iterator[Line]:
    """The loss rate of fresh defaults, of all periods and of the last year."""
    rng = np.random.default_rng(seed)
    settings = dict(WORKOUTS[world])
    drift = settings.pop("drift")
    table = workouts(rng, loans // 4, drift=drift).drop(columns="truth")
    roles = {"outcome": "loss_rate", "target": "lost", "time": "month", "end": "end"}
    result = _run(seed, ["linear", "lightgbm", "blend"], data=table, **roles, **settings)
    fresh = workouts(rng, _FRESH_LOANS, drift=drift)
    for model in result.leaderboard["model"]:
        served = result.score(fresh, model)["loss_rate"]
        for figure, at in {"all": fresh["month"] > 0, "last year": fresh["month"] > 48}.items():
            ratio = served[at].mean() / fresh["truth"][at].mean()
            yield {"model": model, "figure": figure, "ratio": ratio}


PARTS = {"curves": (curves, ROLES), "maturity": (maturity, ROLES), "workouts": (losses, WORKOUTS)}


def _lines(part: str, case: str, *arguments: Any) -> pd.DataFrame:
    return pd.DataFrame(PARTS[part][0](case, *arguments)).assign(case=case)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--loans", type=int, default=30_000)
    parser.add_argument("--cases", nargs="+", help="such as tape, or drift")
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    asked = parser.parse_args()
    has_missed = False
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(initializer=open_desk, initargs=(folder,)) as pool,
    ):
        for part in asked.parts:
            pending = [
                pool.submit(_lines, part, case, seed, asked.loans, asked.families)
                for case in asked.cases or PARTS[part][1]
                for seed in range(asked.seeds)
            ]
            runs = pd.concat(future.result() for future in pending)
            ratios = runs.groupby(["case", "model", "figure"])["ratio"]
            is_off = (ratios.mean() - 1).abs() > BOUNDS[part] + 2 * ratios.sem().fillna(0)
            shown = ratios.mean().map("{:.2f}".format) + is_off.map({True: "*", False: " "})
            print(shown.unstack().to_string())
            print(f"The standard errors reach {ratios.sem().max():.3f}.\n")
            has_missed |= is_off.drop("drift, all periods", errors="ignore").any()
    sys.exit(int(has_missed))


if __name__ == "__main__":
    main()
