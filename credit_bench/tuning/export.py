"""A model's stored trials as an Optuna study, for Optuna's plots and its dashboard."""

from datetime import datetime, timedelta
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import TrialState

from credit_bench.comparison.benchmark import Benchmark
from credit_bench.config.settings import Dimension
from credit_bench.errors import InputError, describe
from credit_bench.tuning.optuna_search import distribution_of
from credit_bench.tuning.space import is_whole

_STATES = {"finished": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


def study_of(benchmark: Benchmark, model: str, storage: Any = None) -> optuna.Study:
    """Trials keep their numbers. Their durations are seconds of work, laid end to end."""
    details = benchmark.results[model].details
    if not details.trials:
        raise InputError(f"'{model}' is not tuned, so it has no trials. Name another model.")
    space = {
        name: Dimension(**dimension) for name, dimension in details.card.get("search", {}).items()
    }
    trials = details.trials
    distributions = {
        name: _covering(dimension, [trial.params[name] for trial in trials if name in trial.params])
        for name, dimension in space.items()
    }
    metric = benchmark.outcome.tuned
    direction: Any = "maximize" if benchmark.outcome.metrics[metric].sign > 0 else "minimize"
    name = f"{benchmark.experiment.name}/{model}/{benchmark.run_id[:8]}"
    try:
        study = optuna.create_study(
            study_name=name, storage=storage, direction=direction, load_if_exists=True
        )
    except Exception as error:  # each kind of database fails in its own way
        raise InputError(
            f"Cannot open the storage ({describe(error)}). Give one such as sqlite:///optuna.db."
        ) from None
    clock = datetime.now()
    for trial in trials[len(study.trials) :]:
        state = _STATES[trial.status]
        if state == TrialState.COMPLETE and trial.value is None:
            state = TrialState.FAIL
        frozen = optuna.trial.create_trial(
            state=state,
            value=trial.value if state == TrialState.COMPLETE else None,
            params=trial.params,
            distributions={name: distributions[name] for name in trial.params},
            user_attrs={"metric": metric, "chosen": trial.chosen, "rounds": trial.rounds},
        )
        frozen.datetime_start = clock
        clock += timedelta(seconds=trial.seconds)
        frozen.datetime_complete = clock
        study.add_trial(frozen)
    return study


def _covering(dimension: Dimension, values: list[Any]) -> BaseDistribution:
    """A card's default may lie outside its search range, and Optuna refuses such a trial."""
    are_numbers = all(
        isinstance(value, int | float) and not isinstance(value, bool) for value in values
    )
    if dimension.choices or not are_numbers:
        return distribution_of(
            Dimension(choices=list(dict.fromkeys([*dimension.choices, *values])))
        )
    ends: list[Any] = [dimension.low, dimension.high, *values]
    kind = int if is_whole(dimension) and all(isinstance(value, int) for value in values) else float
    return distribution_of(
        Dimension(low=kind(min(ends)), high=kind(max(ends)), log=dimension.log and min(ends) > 0)
    )
