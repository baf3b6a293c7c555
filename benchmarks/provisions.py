"""Provisions under scenarios, through the public interface alone.

    python benchmarks/provisions.py [losses|intervals|mortgages|size] [--seeds N] [--runs N]

`losses` and `intervals` hold a simulated lender's answers against the truth, and the exit code is 1
if one misses its bound. `mortgages` needs CREDIT_BENCH_DATA. `size` scores a million loans.
"""

import argparse
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import measure
from economies import ROLES, Economy, scenarios_from
from lender import open_desk

import credit_bench

WORLDS = {
    "both ways": Economy(),
    "through a feature": Economy(direct=0, through_strain=0.25),
    "directly": Economy(direct=0.25, through_strain=0),
    "a rate shows the period": Economy(shows_the_period=True),
}
HIDDEN = {
    "60 quarters": Economy(),
    "60, a hidden cycle": Economy(hidden=0.2, shows_the_period=True),
    "24, a hidden cycle": Economy(quarters=24, hidden=0.2, shows_the_period=True),
}
MODELS = ["logit", "lightgbm"]
_HORIZON, _TERM = 8, 12
_QUICK: dict[str, Any] = {"trials": 0, "jobs": 1, "quiet": True, "report": {"explain": []}}
_FEW = {"folds": 3, "bootstrap": 100}

Line = dict[str, Any]


def _developed(world: Economy, seed: int, loans: int, economy: str) -> tuple[Any, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    history = world.history(rng)
    panel = world.panel(rng, world.loans(rng, loans), history)
    settings = ROLES | _QUICK | {"horizon": _HORIZON, "models": MODELS, "validation": _FEW}
    drop = [] if "sentiment" in economy else ["sentiment"]
    return credit_bench.run(data=panel, economy=economy, drop=drop, seed=seed, **settings), history


def losses(name: str, seed: int) -> Iterator[Line]:
    """The provision of new bullet loans in the last quarter, over the true one."""
    world = WORLDS[name]
    result, history = _developed(world, seed, 40_000, "unemployment:up")
    loans = world.loans(np.random.default_rng(seed + 1000), 10_000).assign(quarter=world.quarters)
    scenarios = scenarios_from(history["unemployment"].iloc[-1], _TERM)
    terms = {"loss_rate": 1, "term": _TERM, "stage": 2, "repayment": "bullet"}
    for model in MODELS:
        served = result.score(world.as_seen(loans, history), model, scenarios=scenarios, **terms)
        is_ordered = (served.filter(like="pd_under").diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
        for scenario, path in scenarios.groupby("scenario", sort=False)["unemployment"]:
            ratio = served[f"provision_{scenario}"].sum() / world.true_pds(loans, path)[:, -1].sum()
            yield {"model": model, "scenario": scenario, "ratio": ratio, "is_ordered": is_ordered}


def intervals(name: str, seed: int) -> Iterator[Line]:
    """Whether the interval holds the true effect, and whether an idle variable is claimed."""
    world = HIDDEN[name]
    result, _ = _developed(world, seed, 3000, "unemployment:up,sentiment:down")
    for model, effects in result.economy.groupby("model"):
        acting, idle = effects.itertuples()
        yield {
            "model": model,
            "covers": acting.low <= world.effect <= acting.high,
            "finds": acting.finding == "shown",
            "claims": idle.finding == "shown",
        }


def mortgages(name: str, last: int) -> Iterator[Line]:
    """The loans of the quarter after development, over their next eight quarters."""
    panel = pd.read_csv(Path(os.environ["CREDIT_BENCH_DATA"], "mortgage_panel.csv.gz"))
    experiment = Path(__file__).parents[1] / "experiments/mortgage_lifetime.yaml"
    result = credit_bench.run(experiment, data=panel, as_of=last, models=MODELS, **_QUICK)
    loans = panel[panel["time"] == last + 1].drop_duplicates("id", keep="last")
    later = panel[panel["id"].isin(loans["id"]) & panel["time"].between(last + 1, last + _HORIZON)]
    came = {"hpi_time": list(later.groupby("time")["hpi_time"].first())}
    for effect in result.economy.itertuples():
        yield {
            "until": last,
            "model": effect.model,
            "odds for 10 points": np.expm1(-10 * effect.effect),
            "from": np.expm1(-10 * effect.high),
            "to": np.expm1(-10 * effect.low),
            "without": result.score(loans, effect.model)["pd"].mean(),
            "with": result.score(loans, effect.model, scenarios=came)["pd"].mean(),
            "observed": later.groupby("id")["default_time"].max().mean(),
        }


def _lines(part: Callable[[str, int], Iterator[Line]], name: str, seed: int) -> pd.DataFrame:
    return pd.DataFrame(part(name, seed)).assign(world=name)


def _all(pool: Executor, part: Any, names: Any, seeds: Any) -> pd.DataFrame:
    cases = itertools.product(names, seeds)
    return pd.concat(future.result() for future in [pool.submit(_lines, part, *c) for c in cases])


def show_losses(pool: Executor, asked: Any) -> bool:
    runs = _all(pool, losses, WORLDS, range(asked.seeds))
    ratios = runs.groupby(["world", "model", "scenario"], sort=False)["ratio"]
    shown = ratios.agg(lambda each: f"{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})")
    print(shown.unstack(sort=False).to_string())
    print(f"Every loan's PDs follow the scenarios' order: {runs['is_ordered'].all()}.")
    return bool((ratios.mean() - 1).abs().max() <= 0.1 and runs["is_ordered"].all())


def show_intervals(pool: Executor, asked: Any) -> bool:
    shares = _all(pool, intervals, HIDDEN, range(asked.runs)).groupby(["world", "model"]).mean()
    print(shares.round(3).to_string())
    return bool(shares["covers"].min() >= 0.9 and shares["claims"].max() <= 0.05)


def show_mortgages(pool: Executor, asked: Any) -> bool:
    lines = _all(pool, mortgages, ["mortgages"], (30, 35, 45))
    print(lines.drop(columns="world").round(3).to_string(index=False))
    return True


def _large_book(horizon: int) -> tuple[str, str]:
    """Writes a million loans and their scenarios, and gives their folder and a model's run."""
    world, rng = Economy(quarters=150, level=-5.5), np.random.default_rng(0)
    history = world.history(rng)
    panel = world.panel(rng, world.loans(rng, 50_000), history)
    settings = ROLES | _QUICK | {"period": "month", "drop": "sentiment", "validation": _FEW}
    result = credit_bench.run(
        data=panel, horizon=horizon, economy="unemployment:up", models="logit", **settings
    )
    loans = world.as_seen(world.loans(rng, 1_000_000).assign(quarter=150), history)
    loans.assign(stage=rng.choice([1, 2, 3], len(loans)), balance=1000).to_parquet("book.parquet")
    scenarios = scenarios_from(history["unemployment"].iloc[-1], 120)
    scenarios.to_csv("three.csv", index=False)
    scenarios.query("scenario == 'base'").assign(weight=1).to_csv("one.csv", index=False)
    return str(Path.cwd()), result.leaderboard["run_id"][0]


def show_size(pool: Executor, asked: Any) -> bool:
    holds = True
    for horizon in (24, 120):
        folder, run = pool.submit(_large_book, horizon).result()
        flags = [f"--model=runs:/{run}/model", "--loss-rate=0.4", "--amount=balance", "--term=120"]
        flags += ["--stage=stage", "--repayment=annuity", "--discount=0.005", "--out=out.parquet"]
        command = [sys.executable, "-m", "credit_bench", "score", "book.parquet", "--json", *flags]
        one, three = (
            measure([*command, f"--scenarios={name}.csv"], folder) for name in ("one", "three")
        )
        print(
            f"Horizon {horizon}: one scenario takes {one.seconds:.0f} s and {one.gigabytes:.2f} GB,"
            f" and three take {three.seconds:.0f} s and {three.gigabytes:.2f} GB."
        )
        holds &= three.gigabytes <= 2 and three.seconds <= 2 * one.seconds
    return holds


PARTS = {
    "losses": show_losses,
    "intervals": show_intervals,
    "mortgages": show_mortgages,
    "size": show_size,
}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=5, help="for each world of the losses")
    parser.add_argument("--runs", type=int, default=70, help="for each world of the intervals")
    asked = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(initializer=open_desk, initargs=(folder,)) as pool,
    ):
        holds = [PARTS[part](pool, asked) for part in asked.parts]
    sys.exit(int(not all(holds)))


if __name__ == "__main__":
    main()
