"""Gathers what a model must remember, so that it can be judged without its benchmark."""

import pandas as pd

from credit_bench.records import Facts
from credit_bench.scoring.development import Development
from credit_bench.validation.cycle import norm_of
from credit_bench.validation.outcome import Outcome
from credit_bench.validation.splits import judged_rows, rows_where

_REMEMBERED = {
    *("outcome", "target", "positive", "negative", "grades", "classes", "fold_notches"),
    *("group", "time", "event", "horizon", "exit", "amount", "weight", "protected", "bands"),
    *("missing", "special", "date_order", "period"),
}


def development_of(outcome: Outcome, facts: Facts, table: pd.DataFrame) -> Development:
    """`table` is the model's predictions, joined to the rows' roles."""
    experiment = outcome.experiment
    settings = experiment.data.model_dump(include=_REMEMBERED, exclude_defaults=True)
    if facts.target_values and all(facts.target_values):
        settings["negative"], settings["positive"] = facts.target_values
    if facts.bands:
        settings["bands"] = facts.bands
    development = Development(
        settings=settings,
        calendar=facts.calendar,
        population_rate=experiment.validation.population_rate,
        classes=facts.classes,
        periods_left_out=experiment.periods_left_out,
        data_sha256=facts.data_sha256,
        rules=experiment.features.model_dump(include={"rules", "tolerance"}),
        in_percent=facts.in_percent,
        other_labels=facts.other_labels,
    )
    rows = rows_where(table, ~table["row"].duplicated())
    yardstick = outcome.yardstick(experiment.data, development.calendar)
    judged, _ = judged_rows(rows)
    if yardstick.known(judged).empty:  # a late holdout may not be followed up to the horizon
        judged = rows
    development.norm = norm_of(yardstick.known(rows), yardstick.known(judged), yardstick)
    outcome.remember(development, rows, judged)
    return development
