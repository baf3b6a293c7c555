"""Tasks in the driver's own process, for a job that is done before a worker could start.

That pays in a notebook, where the libraries are loaded already.
"""

import math
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from credit_bench.catalog.cards import Card, read_folder
from credit_bench.config.loading import bundled
from credit_bench.config.objects import classes_in
from credit_bench.config.settings import USUAL_TRIALS, Experiment

# What one trial takes, per unit of its card's cost.
_SECONDS_PER_TRIAL = 0.1
_SECONDS_PER_MEGABYTE = 0.5
_PACKED = (".gz", ".bz2", ".xz", ".zip", ".zst", ".parquet", ".xlsx")
_PACKING = 5  # times smaller than the same table as text
_BYTES_PER_CELL = 8
_BYTES_PER_SIMULATED_FIRM = 700


class InProcess:
    """One slot, with no process of its own. A task that is under way cannot be stopped."""

    slots = 1

    def __init__(self) -> None:
        self._restore = ExitStack()

    def share(self, inputs: Any, folder: Path) -> Any:
        self._inputs = inputs
        # Tasks change how warnings are shown, and the caller must get their own way back.
        self._restore.enter_context(warnings.catch_warnings())
        return inputs.x

    def call(self, slot: int, task: Any) -> Any:
        from credit_bench.execution.inputs import execute

        return execute(task, self._inputs)

    def abandon(self, slot: int) -> None:
        pass

    def close(self) -> None:
        self._restore.close()


@cache
def _own_cards() -> dict[str, Card]:
    return {card.name: card for card in read_folder(bundled("registry")) if not card.needs}


def likely_estimators(experiment: Experiment) -> list[str]:
    """Those of our own cards that it names, in the order in which they will run."""
    named = {choice.model for choice in experiment.models or []}
    cards = [
        card
        for card in _own_cards().values()
        if (card.name in named if named else card.standard) and not card.is_blend
    ]
    cards.sort(key=lambda card: card.cost)
    return list(dict.fromkeys(card.estimator for card in cards))


def guessed_seconds(experiment: Experiment, frame: Any) -> float:
    """The work on one core, before the table is read. It is infinite where it cannot be guessed.

    A user's own code counts as infinite too, since its crash would end the driver.
    """
    folds = experiment.validation
    if experiment.tuning.budget or not experiment.models or folds.repeats:
        return math.inf
    if folds.scheme not in ("kfold", "out_of_time"):
        return math.inf
    cards = _own_cards()
    trials = USUAL_TRIALS if experiment.tuning.trials is None else max(experiment.tuning.trials, 1)
    cost = 0.0
    for choice in experiment.models:
        card = cards.get(choice.model)
        if card is None or choice.sampling or any(classes_in(choice.params)):
            return math.inf
        if not card.is_blend:
            cost += card.cost * (trials if card.search or choice.search else 1)
    seconds = _SECONDS_PER_TRIAL + _SECONDS_PER_MEGABYTE * _bytes_of(experiment, frame) / 1e6
    return cost * seconds


def _bytes_of(experiment: Experiment, frame: Any) -> float:
    """About the table's size as text, or infinite where that cannot be told without reading it."""
    data = experiment.data
    if frame is not None:
        rows, columns = getattr(frame, "shape", (math.inf, 1))
        return _BYTES_PER_CELL * rows * columns
    if data.simulate:
        return _BYTES_PER_SIMULATED_FIRM * data.simulate.firms
    path = Path(data.path or "")
    if not path.is_file():
        return math.inf
    return path.stat().st_size * (_PACKING if path.suffix.lower() in _PACKED else 1)
