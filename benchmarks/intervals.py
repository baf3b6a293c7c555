"""Whether the firm bootstrap is honest, on simulated panels with a known truth, and how fast it is. About 3 minutes."""

import numpy as np
import pandas as pd
from common import timed
from scipy.special import expit

from credit_bench import metrics
from credit_bench.config.settings import Experiment
from credit_bench.validation.bootstrap import bootstrap, interval
from credit_bench.validation.outcomes import Outcome
from credit_bench.validation.standings import against_leader

PANELS, FIRMS, YEARS = 1000, 600, 5
outcome = Outcome(Experiment())


def panel(firms: int, models: int, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Equally good models. Risk, outcomes and each model's errors all persist within a firm."""

    def persistent() -> np.ndarray:
        return (0.9 * rng.normal(size=(firms, 1)) + 0.45 * rng.normal(size=(firms, YEARS))).ravel()

    risk = persistent()
    y = (1.0 * risk + 1.2 * persistent() > 2.6).astype(int)
    rows = pd.DataFrame(
        {"y": y, "firm": np.arange(len(y)) // YEARS, "amount": rng.lognormal(size=len(y)), "repeat": 0, "fold": -1}
    )
    scores = [expit(risk + 0.6 * persistent() - 3) for _ in range(models)]
    return {f"model {k}": rows.assign(score=score, pd=score, declined=score > 0.15) for k, score in enumerate(scores)}


rng = np.random.default_rng(0)
population = panel(1_000_000, 1, rng)["model 0"]
truth, covered, different = metrics.auc(population["y"], population["score"]), 0, 0
for _ in range(PANELS):
    aucs = {name: draws["auc"] for name, draws in bootstrap(outcome, panel(FIRMS, 2, rng), "holdout", 1000, 2).items()}
    low, high = interval(aucs["model 0"])
    covered += low <= truth <= high
    different += against_leader(aucs, "model 0")["model 1"] < 0.05
print(f"{PANELS} panels of {FIRMS} firms, {population['y'].mean():.1%} defaults, true AUC {truth:.3f}")
print(
    f"The 95% interval covers the truth in {covered / PANELS:.1%}. Equal models are called different in"
    f" {different / PANELS:.1%}."
)
tables = panel(30_000 // YEARS, 20, rng)
print(
    "1,000 draws of all metrics, 20 models, 30,000 rows:"
    f" {timed(lambda: bootstrap(outcome, tables, 'holdout', 1000, 2))[0]:.1f} s"
)
