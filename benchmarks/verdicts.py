"""Whether the verdicts hold on simulated data with a known truth.

Each rate comes with its standard error.
    python benchmarks/verdicts.py [--runs SHARE] [noise] [signal] [ties] [coverage] [fitted_ties]
    [advice] [gate] [lights]

It runs the product's own search, standings and gate, without MLflow. All parts take about an hour
on two cores.
"""

import argparse
import os
import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from credit_bench.config.loading import load_experiment
from credit_bench.config.settings import Data, Experiment
from credit_bench.judging import gate
from credit_bench.judging.benchmark import Benchmark, Result
from credit_bench.judging.differences import (
    bootstrap,
    interval,
    largest_gaps,
    p_against_best,
    paired_p,
    simpler_candidates,
)
from credit_bench.judging.levels import Fits
from credit_bench.judging.measures import LEVEL
from credit_bench.judging.splits import FINAL
from credit_bench.judging.standings import rank
from credit_bench.judging.verdict import has_signal
from credit_bench.models import LogitClassifier
from credit_bench.outcomes.default.checks import rating_checks
from credit_bench.outcomes.default.outcome import DefaultFlag
from credit_bench.scoring.policy import GEOMETRIC_SCALE
from credit_bench.training.pool import Pool, ResumeCache
from credit_bench.training.progress import Progress
from credit_bench.training.schedule import Schedule
from credit_bench.training.setup import Setup
from credit_bench.training.tasks import Fit
from credit_bench.training.workers import InProcess

Figures = dict[str, float]
SMALL_FOREST = {"model": "random_forest", "params": {"n_estimators": 50}}
TUNED = ["logit", "scorecard", SMALL_FOREST, "lightgbm", "xgboost", "catboost", "blend"]
YEARS = 5
FIRMS = 1500
NEGLIGIBLE = 0.01
OUTCOME = DefaultFlag(Experiment())


def benchmark_of(frame: pd.DataFrame, **settings: Any) -> tuple[Setup, Benchmark]:
    setup = Setup.of(load_experiment(None, {"target": "bad"} | settings), frame)
    results: dict[str, Result] = {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        workers = InProcess()
        workers.share(setup.inputs(), Path(folder))
        pool = Pool(workers, ResumeCache("simulation"))
        Schedule(setup, pool, Progress(quiet=True), results, lambda result: None).run(None)
        pool.close()
        workers.close()
    benchmark = Benchmark("simulation", setup.experiment, setup.facts, setup.rows(), results)
    benchmark.standings = rank(benchmark)
    return setup, benchmark


def noise(seed: int) -> Figures:
    """1,000 rows with 10% defaults, five columns that say nothing, and 20 trials."""
    rng = np.random.default_rng([1, seed])
    frame = (
        pd.DataFrame(rng.normal(size=(1000, 5))).add_prefix("x").assign(bad=rng.random(1000) < 0.1)
    )
    _, benchmark = benchmark_of(frame, models=TUNED, trials=20, seed=seed)
    found = {f"cv_auc of {line.model}": line.figures["cv_auc"] for line in benchmark.ranked}
    return dict(sorted(found.items())) | {
        "claims a signal": has_signal(benchmark.ranked, benchmark.outcome)
    }


def signal(seed: int) -> Figures:
    """1,400 development rows with about 100 defaults.

    The fold models are fitted again, and score 10,000 others.
    """
    rng = np.random.default_rng([2, seed])
    x = rng.normal(size=(11_400, 10))
    log_odds = -3.4 + 0.7 * x[:, 0] + 0.5 * np.abs(x[:, 1]) + 0.5 * x[:, 2] * (x[:, 3] > 0)
    frame = pd.DataFrame(x).add_prefix("x").assign(bad=rng.random(len(x)) < expit(log_odds))
    frame["fresh"] = frame.index >= 1400
    models = ["logit", "scorecard", "lightgbm", "xgboost"]
    setup, benchmark = benchmark_of(
        frame, models=models, trials=20, seed=seed, holdout_column="fresh"
    )
    cv_auc = {line.model: line.figures["cv_auc"] for line in benchmark.ranked}
    return {
        f"cv_auc less the fresh AUC, {entry.name}": cv_auc[entry.name]
        - fresh_auc(setup, benchmark, entry)
        for entry in setup.entries
    }


def fresh_auc(setup: Setup, benchmark: Benchmark, entry: Any) -> float:
    details = benchmark.results[entry.name].details
    inputs = setup.inputs()
    fresh = setup.plan.splits[FINAL].test
    aucs = []
    for choice in details.fold_choices:
        params = details.trials[choice.trial].params
        fit = Fit(entry, params, choice.fold, watch=entry.early_stopping, keep=True)
        member = pickle.loads(fit.run(inputs).member).cut(choice.rounds)
        aucs.append(roc_auc_score(setup.dataset.y[fresh], member.predict(inputs.x[fresh])[:, 1]))
    return float(np.mean(aucs))


def persistent(firms: int, rng: np.random.Generator) -> np.ndarray:
    return (0.9 * rng.normal(size=(firms, 1)) + 0.45 * rng.normal(size=(firms, YEARS))).ravel()


def panel(
    errors: list[float], firms: int, fold: int | None, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Models that see the risk with these errors.

    Risk, outcomes and errors all persist within a firm.
    """
    risk = persistent(firms, rng)
    firm = np.arange(len(risk)) // YEARS
    rows = pd.DataFrame(
        {"y": (risk + 1.2 * persistent(firms, rng) > 2.6).astype(int), "firm": firm}
    )
    rows = rows.assign(amount=1.0, repeat=0, fold=firm % 5 if fold is None else fold)
    scores = [expit(risk + error * persistent(firms, rng) - 3) for error in errors]
    return {
        str(k): rows.assign(score=score, pd=score, declined=score > 0.15)
        for k, score in enumerate(scores)
    }


def true_auc(error: float) -> float:
    table = panel([error], 200_000, 0, np.random.default_rng(0))["0"]
    return float(roc_auc_score(table["y"], table["score"]))


def error_for(best: float, shortfall: float) -> float:
    """The error of a model whose true AUC is `shortfall` under that of a model with the error
    `best`.
    """
    wanted = true_auc(best) - shortfall
    return float(brentq(lambda error: true_auc(error) - wanted, best, 3, xtol=1e-4))


def auc_draws(errors: list[float], rng: np.random.Generator) -> dict[str, np.ndarray]:
    draws = bootstrap(OUTCOME, panel(errors, FIRMS, None, rng), "cv", 1000)
    return {name: each["auc"] for name, each in draws.items()}


def holm_rules_out(aucs: dict[str, np.ndarray], model: str) -> bool:
    """The rule of version 0.1.0: Holm's correction over all pairs, read at the pair with the
    leader.
    """
    leader = max(aucs, key=lambda name: aucs[name][0])
    pairs = sorted(
        (paired_p(aucs[one] - aucs[other]), {one, other}) for one, other in combinations(aucs, 2)
    )
    for place, (p_value, pair) in enumerate(pairs):
        if p_value * (len(pairs) - place) >= LEVEL:
            return False
        if pair == {leader, model}:
            return True
    return False


def ties(seed: int, errors: Figures) -> Figures:
    """The hardest cases: rivals as good as the best, and simpler models that are just too weak."""
    rng = np.random.default_rng([3, seed])
    found = {}
    aucs = auc_draws([errors["worse"], *[errors["best"]] * 10], rng)
    close = auc_draws([errors["close"], *[errors["just too weak"]] * 9], rng)
    for models in (3, 10):
        equal = dict(list(aucs.items())[1 : models + 1])
        found[f"{models} equal models: the best is tied"] = share_tied(equal)
        unequal = dict(list(aucs.items())[:models])
        found[f"{models} models: one worse by 0.03 is ruled out"] = (
            p_against_best(unequal)["0"] < LEVEL
        )
        found[f"{models} models: the same, by Holm over all pairs"] = holm_rules_out(unequal, "0")
        simpler = dict(list(close.items())[1:models])
        leads = all(draws[0] < close["0"][0] for draws in simpler.values())
        passes = min(largest_gaps(close["0"], simpler).values()) < NEGLIGIBLE
        found[f"{models} models: a too weak one is shown to be near"] = leads and passes
    return found


def advice(seed: int, true_aucs: dict[float, float]) -> Figures:
    """Five models whose true AUCs lie within 0.04. The more complex ones are truly the better."""
    rng = np.random.default_rng([7, seed])
    found = {}
    for firms in (300, FIRMS):
        errors = sorted(rng.choice(list(true_aucs), 5), reverse=True)
        draws = bootstrap(OUTCOME, panel(errors, firms, None, rng), "cv", 500)
        aucs = {name: each["auc"] for name, each in draws.items()}
        leader = max(aucs, key=lambda name: aucs[name][0])
        simpler = {name: each for name, each in aucs.items() if name < leader}
        tied = [name for name, p_value in p_against_best(aucs).items() if p_value >= LEVEL]
        chosen = min(simpler_candidates(aucs[leader], simpler, tied, NEGLIGIBLE), default=leader)
        truth = [true_aucs[error] for error in errors]
        case = f"{firms} firms"
        found[f"{case}: a simpler model than the leader is recommended"] = chosen != leader
        found[f"{case}: true AUC given up against the leader"] = (
            truth[int(leader)] - truth[int(chosen)]
        )
        found[f"{case}: true AUC given up against the best"] = max(truth) - truth[int(chosen)]
    return found


def coverage(seed: int, errors: Figures) -> Figures:
    rng = np.random.default_rng([9, seed])
    low, high = interval(auc_draws([errors["best"]], rng)["0"])
    return {"the 95% interval covers the true AUC": low <= errors["true AUC"] <= high}


def share_tied(equal: dict[str, np.ndarray]) -> float:
    """Among equal models, each is truly the best."""
    return float(np.mean([p_value >= LEVEL for p_value in p_against_best(equal).values()]))


def fitted_ties(seed: int) -> Figures:
    """Really fitted logits, each on its own noisy copy of the same columns, and so equally good."""
    rng = np.random.default_rng([4, seed])
    found = {}
    drivers = np.column_stack([persistent(FIRMS, rng) for _ in range(3)])
    rows = panel([0], FIRMS, None, rng)["0"]
    y = (drivers.sum(axis=1) / np.sqrt(3) + 1.2 * persistent(FIRMS, rng) > 2.6).astype(int)
    tables = {}
    for model in range(10):
        x = drivers + 0.6 * np.column_stack([persistent(FIRMS, rng) for _ in range(3)])
        score = np.empty(len(y))
        for fold, tested in rows.groupby("fold").indices.items():
            trained = (rows["fold"] != fold).to_numpy()
            score[tested] = (
                LogitClassifier().fit(x[trained], y[trained]).predict_proba(x[tested])[:, 1]
            )
        tables[str(model)] = rows.assign(y=y, score=score, pd=score)
    aucs = {name: each["auc"] for name, each in bootstrap(OUTCOME, tables, "cv", 1000).items()}
    for models in (3, 10):
        compared = dict(list(aucs.items())[:models])
        found[f"{models} equal fitted models: the best is tied"] = share_tied(compared)
    return found


def gates(seed: int, errors: Figures) -> Figures:
    rng = np.random.default_rng([5, seed])
    found = {}
    for firms in (100, 600):
        for kind, error in (("an equal", errors["best"]), ("a worse", errors["worse"])):
            challenger, champion = panel([error, errors["best"]], firms, -1, rng).values()
            fits = Fits.of(OUTCOME.yardstick(Data(), None), challenger, champion)
            tables = {"challenger": challenger, "champion": champion}
            comparison = gate.compare(OUTCOME, tables, fits, is_confirmed=False)
            found[f"{firms} firms: {kind} challenger is promoted"] = comparison["better"]
    return found


def is_lit(group: dict[str, Any], level: float) -> bool:
    """A grade without borrowers has no p-value."""
    return group["level_p"] is not None and group["level_p"] < level


def lights(seed: int) -> Figures:
    rng = np.random.default_rng([6, seed])
    found = {}
    for rows, level in ((300, -5.5), (300, -3.5), (1000, -3.5), (3000, -3.5), (30_000, -3.5)):
        pds = expit(rng.normal(level, 1.2, rows))
        table = pd.DataFrame(
            {"row": range(rows), "y": (rng.random(rows) < pds).astype(int), "score": pds, "pd": pds}
        )
        checks = rating_checks(table.assign(amount=1.0, repeat=0, fold=0), GEOMETRIC_SCALE)
        case = f"{rows} rows at {expit(level):.1%}"
        found[f"{case}: Hosmer-Lemeshow is red"] = checks.hosmer_lemeshow_p < 0.01
        found[f"{case}: Spiegelhalter is red"] = checks.spiegelhalter_p < 0.01
        for kind in ("grades", "deciles"):
            filled = [group for group in getattr(checks, kind) if group["rows"]]
            is_red = any(is_lit(group, 0.05 / len(filled)) for group in filled)
            found[f"{case}: one of the {kind} is red"] = is_red
        empty = [grade for grade in checks.grades if not grade["defaults"]]
        found[f"{case}: a grade with no default is lit"] = any(
            is_lit(grade, 0.05) for grade in empty
        )
    return found


def report(simulation: Callable[[int], Figures], runs: int, jobs: int | None) -> None:
    """Figures whose names differ only after a # are reported by the largest of them."""
    with ProcessPoolExecutor(jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        table = pd.DataFrame(pool.map(simulation, range(runs)), dtype=float)
    summary = pd.DataFrame({"mean": table.mean(), "error": table.sem()})
    for name, figures in summary.groupby(lambda name: name.split("#")[0], sort=False):
        mean, error = figures.loc[figures["mean"].idxmax()]
        print(f"{name:<62}{mean:8.4f} ± {error:.4f}  ({runs} runs)", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument(
        "--runs", type=float, default=1.0, help="a share of the usual number of runs"
    )
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    # Models this close to each other have paired errors under the negligible gap, so the bound on
    # it is tested.
    errors = {"best": 0.6, "worse": error_for(0.6, 0.03), "true AUC": true_auc(0.6)}
    errors |= {"close": 0.1, "just too weak": error_for(0.1, 1.01 * NEGLIGIBLE)}
    graded = {error: true_auc(error) for error in np.linspace(0.5, 0.8, 13)}
    parts = {
        "noise": (noise, 150),
        "signal": (signal, 60),
        "ties": (partial(ties, errors=errors), 500),
        "coverage": (partial(coverage, errors=errors), 2000),
        "fitted_ties": (fitted_ties, 300),
        "advice": (partial(advice, true_aucs=graded), 300),
        "gate": (partial(gates, errors=errors), 1000),
        "lights": (lights, 2000),
    }
    for name in arguments.parts or parts:
        simulation, runs = parts[name]
        report(simulation, max(int(runs * arguments.runs), 2), arguments.jobs)


if __name__ == "__main__":
    main()
