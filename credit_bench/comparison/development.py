"""Gathers what a back-test will compare a model with."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment
from credit_bench.data.periods import Calendar
from credit_bench.metrics.weighting import weights_in
from credit_bench.scoring.development import Development, Discrimination
from credit_bench.scoring.policies import grade_numbers, master_scale
from credit_bench.validation.rating import judged_rows

_REMEMBERED = {
    "target",
    "positive",
    "negative",
    "group",
    "time",
    "event",
    "horizon",
    "weight",
    "protected",
    "bands",
}


def development_of(
    experiment: Experiment,
    target_values: list[list[str]],
    calendar: Calendar | None,
    table: pd.DataFrame,
) -> Development:
    """`table` is the model's predictions, joined to the rows' roles."""
    settings = experiment.data.model_dump(include=_REMEMBERED, exclude_defaults=True)
    if target_values:
        settings["negative"], settings["positive"] = target_values
    scale = master_scale(experiment)
    rows, _ = judged_rows(table)
    grade = grade_numbers(rows["pd"].to_numpy(), scale)
    return Development(
        settings=settings,
        calendar=calendar,
        population_rate=experiment.validation.population_rate,
        discrimination=Discrimination.of(rows.assign(grade=grade)),
        grade_counts=np.bincount(grade, weights_in(rows), len(scale)).tolist(),
    )
