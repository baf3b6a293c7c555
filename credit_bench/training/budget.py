"""What the work after training costs, so that a budget can keep time back for it.

The constants were measured on two slow cores, and `slowness` carries them over to this machine.
"""

import timeit
from functools import cache

from credit_bench.comparison.benchmark import Result
from credit_bench.training import explaining
from credit_bench.training.setup import Setup

REPORT_SECONDS = 3.0  # with the command's own start and exit
EXPLAINING_SHARE = 1 / 75  # of the run's time, for each of the winner's explanations
SHAPLEY_SHARE = 0.6  # at most, of the time left for explanations; the other three wait for it
_EXPLANATIONS = 4
_LOADING_SECONDS = 0.7  # for a worker to load the winner
_SECONDS_PER_MODEL = 0.85  # to log it, report it, and explain it as a part of the blend
_FINISHING_SECONDS = 3e-5  # per prediction, for a model whose last fold ends at the deadline
_BLENDING_SECONDS = 8e-6  # per prediction
_DRAWING_SECONDS = 11e-9  # per bootstrap draw, for each prediction and again for each firm
# However slow the winner is, explaining it takes as long as predicting this many rows.
_FEWEST_EXPLAINING_ROWS = 12_000
_SHAPLEY_SECONDS = 5e-7  # per stored byte: they visit every leaf, where a prediction visits one
_LIKELY_IN_A_BLEND = 5  # models
_LARGEST_SHARE = 0.5  # of the budget, which is for the models above all
_PROBE_SECONDS = 0.009  # that `slowness` measures on those cores
# Disks and servers do not get quicker with the cores, and the speed of shared cores varies.
_LEAST_SLOWNESS = 0.6
_MOST_SLOWNESS = 1.5


@cache
def slowness() -> float:
    """How long this machine takes for what took one second where the constants were measured."""
    seconds = min(timeit.repeat(lambda: sum(range(200_000)), number=1, repeat=3))
    return min(max(seconds / _PROBE_SECONDS, _LEAST_SLOWNESS), _MOST_SLOWNESS)


def seconds_per_explanation(budget: float) -> float:
    return min(EXPLAINING_SHARE * budget, explaining.SECONDS)


def closing_seconds(setup: Setup, finished: list[Result]) -> float:
    """For the blend, the bootstrap, the explanations and the report. The best model comes first."""
    experiment = setup.experiment
    budget = experiment.tuning.budget or 0
    # Grades are compared in pairs, so their work grows with the square of their number.
    predictions = len(setup.scored) * (len(setup.dataset.classes) / 2) ** 2
    drawn = (predictions + setup.dataset.firm.max()) * experiment.validation.bootstrap
    per_model = _SECONDS_PER_MODEL + _BLENDING_SECONDS * predictions + _DRAWING_SECONDS * drawn
    # One more, for the blend.
    computing = _FINISHING_SECONDS * predictions + (len(finished) + 1) * per_model
    needed = REPORT_SECONDS + slowness() * computing
    seconds = needed
    if experiment.report.explain != []:
        has_blend = any(entry.is_blend for entry in setup.entries)
        winners = finished[: _LIKELY_IN_A_BLEND if has_blend else 1]
        least = _least_explaining_seconds(winners)
        seconds += _LOADING_SECONDS + max(least, _EXPLANATIONS * seconds_per_explanation(budget))
    return min(seconds, max(_LARGEST_SHARE * budget, needed))


def _least_explaining_seconds(winners: list[Result]) -> float:
    predicting = _FEWEST_EXPLAINING_ROWS * sum(result.seconds_per_row for result in winners)
    sizes = [len(file) for result in winners if result.model for file in result.model.files]
    return predicting + _SHAPLEY_SECONDS * max(sizes, default=0)
