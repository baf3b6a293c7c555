"""Asks Optuna for the next settings, and gives a model's stored trials back as a study.

The Gaussian process is scikit-learn's, since Optuna's own needs PyTorch.
"""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState
from scipy.special import ndtr

from credit_bench.config.settings import Dimension
from credit_bench.errors import InputError, describe
from credit_bench.judging.benchmark import Benchmark
from credit_bench.training.trials import Space, Trial, is_whole, position, value_at

_STARTUP = 4  # random trials, before a sampler has anything to learn from
_CANDIDATES = 1000  # all over the space, and as many again near the best trial
_NEAR = 0.15  # the spread of those, as a share of each range
_LENGTHS = (0.15, 0.3, 0.6, 1.2)  # as shares of the space's diagonal
_NOISE_LEVELS = (1e-4, 0.03, 0.3)
_FLOOR = 0.2  # the quantile that worse results are raised to
_STATES = {"finished": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}
optuna.logging.set_verbosity(optuna.logging.ERROR)


class GaussianProcessSampler(optuna.samplers.RandomSampler):
    """Samples by expected improvement under a Matérn 5/2 kernel, after a few random trials."""

    def __init__(self, space: Space, seed: int) -> None:
        super().__init__(seed)
        self._space = space
        self._seed = seed

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return _distributions(self._space)

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        done = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
        if len(done) < _STARTUP:
            return {}
        rng = np.random.default_rng(self._seed)
        gains = np.array([each.value for each in done])
        known = np.array(
            [
                [position(self._space[name], each.params[name]) for name in self._space]
                for each in done
            ]
        )
        near_best = known[gains.argmax()] + rng.normal(0, _NEAR, (_CANDIDATES, known.shape[1]))
        candidates = np.vstack([rng.random(near_best.shape), near_best.clip(0, 1)])
        best = candidates[_expected_improvement(known, gains, candidates).argmax()]
        return {
            name: value_at(dimension, share)
            for (name, dimension), share in zip(self._space.items(), best, strict=True)
        }


def _expected_improvement(
    known: np.ndarray, gains: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """Returns each candidate's expected improvement on the best gain so far.

    A few dozen trials cannot pin more than a length and a noise level, so those come from a small
    grid.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern

    # One disaster would flatten the differences that matter.
    gains = np.maximum(gains, np.quantile(gains, _FLOOR))
    gains = (gains - gains.mean()) / (gains.std() or 1)
    diagonal = np.sqrt(known.shape[1])
    processes = [
        GaussianProcessRegressor(
            Matern(length * diagonal, nu=2.5), alpha=noise, optimizer=None
        ).fit(known, gains)
        for length in _LENGTHS
        for noise in _NOISE_LEVELS
    ]
    likeliest = max(processes, key=lambda process: process.log_marginal_likelihood_value_)
    mean, spread = likeliest.predict(candidates, return_std=True)
    spread = np.maximum(spread, 1e-6)
    z = (mean - gains.max()) / spread
    return spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


def distribution_of(dimension: Dimension) -> BaseDistribution:
    if dimension.choices:
        return CategoricalDistribution(dimension.choices)
    kind: Any = IntDistribution if is_whole(dimension) else FloatDistribution
    return kind(dimension.low, dimension.high, log=dimension.log)


def _distributions(space: Space) -> dict[str, BaseDistribution]:
    return {name: distribution_of(dimension) for name, dimension in space.items()}


def ask(space: Space, trials: list[Trial], method: str, seed: int) -> dict[str, Any]:
    """Returns the settings that the method's sampler proposes after these trials."""
    study = optuna.create_study(direction="maximize", sampler=_sampler(space, method, seed))
    distributions = _distributions(space)
    for trial in trials:
        places = [
            position(dimension, trial.params.get(name, "")) for name, dimension in space.items()
        ]
        if np.isfinite([trial.gain, *places]).all():
            known = optuna.trial.create_trial(
                params=trial.params, distributions=distributions, value=trial.gain
            )
            study.add_trial(known)
    params = study.ask(distributions).params
    for name, value in params.items():
        if isinstance(value, float) and not space[name].choices:
            params[name] = value_at(space[name], position(space[name], value))  # rounds it
    return params


def _sampler(space: Space, method: str, seed: int) -> optuna.samplers.BaseSampler:
    if method == "bayes":
        return GaussianProcessSampler(space, seed)
    if method == "tpe":
        return optuna.samplers.TPESampler(n_startup_trials=_STARTUP, seed=seed)
    return optuna.samplers.RandomSampler(seed)


def study_of(benchmark: Benchmark, model: str, storage: Any = None) -> optuna.Study:
    """Returns a model's trials as a study. Their durations are seconds of work, laid end to end."""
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
    """Widens a range to hold `values`, since Optuna refuses a card's default that lies outside."""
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
