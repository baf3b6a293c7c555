"""Decides which model works when. The cheapest is always first, and gives an early sign of life.

Without a budget the others go from costly to cheap, so that no core waits for one long fit at the
end. Under a budget the cheapest booster is second, since a booster wins most often. The others then
go from cheap to costly, and the most promising are tuned longest.
"""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

from credit_bench.config.settings import USUAL_TRIALS
from credit_bench.errors import recorded
from credit_bench.judging.benchmark import INCUMBENT, Result
from credit_bench.learners.entries import Entry
from credit_bench.records import Details, Status
from credit_bench.training.pool import OutOfTime, Pool, TaskFailed, as_finished
from credit_bench.training.progress import Progress
from credit_bench.training.results import blend_result, card_of, incumbent_result, model_result
from credit_bench.training.search import FirstStages, Fitter, Search
from credit_bench.training.setup import Setup

_TRIALS_IN_A_BUDGET = 100  # there the clock ends the search
_GRACE_SECONDS = 1  # for storing a model whose tuning ended in time
# Of the time left: a little is better spent on two models than spread over ten.
_SECONDS_PER_CANDIDATE = 20


def in_order(entries: list[Entry], has_budget: bool) -> list[Entry]:
    """Sorts the entries into the order in which they start, as described above."""
    ordered = sorted(entries, key=lambda entry: entry.cost)
    if not has_budget:
        return [*ordered[:1], *reversed(ordered[1:])]
    if boosters := [entry for entry in ordered[1:] if entry.early_stopping]:
        ordered.remove(boosters[0])
        ordered.insert(1, boosters[0])
    return ordered


class Schedule:
    """Takes every model of a benchmark to its result.

    `results` may hold those of an earlier attempt. `on_result` gets each new one, once it is final.
    """

    def __init__(
        self,
        setup: Setup,
        pool: Pool,
        progress: Progress,
        results: dict[str, Result],
        on_result: Callable[[Result], None],
    ) -> None:
        self._setup = setup
        self._pool = pool
        self._results = results
        self._on_result = on_result
        self._progress = progress
        entries = [
            entry for entry in setup.entries if not entry.is_blend and entry.name not in results
        ]
        stages = FirstStages()
        entries = in_order(entries, has_budget=bool(setup.experiment.tuning.budget))
        self._fitters = [Fitter(entry, pool, stages) for entry in entries]
        self._searches = {
            fitter.entry.name: Search(setup, fitter.entry, setup.plan.tuning)
            for fitter in self._fitters
        }
        tuning = setup.experiment.tuning
        usual = _TRIALS_IN_A_BUDGET if tuning.budget else USUAL_TRIALS
        self._trials = usual if tuning.trials is None else max(tuning.trials, 1)

    def run(self, deadline: float | None = None) -> None:
        """Settles every model, the blends last. The `deadline` is on the monotonic clock."""
        steps = {}
        for fitter in self._fitters:
            trials = self._trials if fitter.entry.search else 1
            steps[fitter.entry.name] = (trials, fitter.entry.cost)
        self._progress.plan(steps)
        if "incumbent" in self._setup.dataset.rows and INCUMBENT not in self._results:
            self._settle(incumbent_result(self._setup))
        if deadline is None:
            self._each(
                self._fitters, lambda fitter: self._settle(self._attempt(fitter, self._trials))
            )
        else:
            self._within(deadline)
        for entry in self._setup.entries:
            if entry.is_blend and entry.name not in self._results:
                others = [
                    self._results[each.name] for each in self._setup.entries if not each.is_blend
                ]
                self._settle(blend_result(self._setup, entry, others))

    def _settle(self, result: Result) -> None:
        self._results[result.name] = result
        self._searches.pop(result.name, None)  # frees its fold models
        self._progress.settled(result, self._setup.outcome)
        self._on_result(result)

    def _each(self, fitters: Iterable[Fitter], job: Callable[[Fitter], None]) -> None:
        """Runs the job for one more model than there are workers, so that none idles."""
        threads = ThreadPoolExecutor(self._pool.slots + 1)
        try:
            for future in as_finished([threads.submit(job, fitter) for fitter in fitters]):
                future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _attempt(self, fitter: Fitter, trials: int) -> Result:
        """Returns a model's result after so many trials, or one that says why it has none."""
        name = fitter.entry.name
        status: Status = "failed"
        try:
            search = self._searches[name]
            search.extend(fitter, trials, lambda: self._progress.step(name))
            return model_result(self._setup, fitter, search, trials)
        except TaskFailed as failure:
            reason = str(failure)
        # Scores that cannot be calibrated or measured.
        except (ArithmeticError, LookupError, ValueError) as error:
            reason = recorded(error)
        except OutOfTime:
            status = "skipped"
            reason = "The budget ran out before it finished."
        details = Details(card=card_of(fitter.entry))
        return Result(name, status, reason, fitter.spent.seconds, details)

    def _within(self, deadline: float) -> None:
        """Runs every model at its defaults, and tunes the most promising until the deadline."""
        promising: dict[str, Result] = {}  # finished at their defaults, and waiting to be tuned
        lock = threading.Lock()
        first_booster = next((each for each in self._fitters if each.entry.early_stopping), None)

        def at_defaults(fitter: Fitter) -> None:
            place = self._fitters.index(fitter)
            # So a budget never leaves the user with nothing, or with linear models alone.
            is_sure = place == 0 or (fitter is first_booster and fitter.entry.is_own_code)
            result = self._attempt(fitter.limited(None if is_sure else deadline, place), 1)
            if result.status != "finished" or not fitter.entry.search or self._trials == 1:
                self._settle(result)
                return
            with lock:
                promising[result.name] = result
                room = 2 + int(max(deadline - time.monotonic(), 0) / _SECONDS_PER_CANDIDATE)
                for other in sorted(promising.values(), key=self._place)[room:]:
                    self._settle(promising.pop(other.name))

        self._each(self._fitters, at_defaults)
        fitters = {fitter.entry.name: fitter for fitter in self._fitters}
        chosen = [fitters[result.name] for result in sorted(promising.values(), key=self._place)]

        def tuned(fitter: Fitter) -> None:
            self._settle(self._improve(fitter, promising[fitter.entry.name], deadline))

        self._each(chosen, tuned)

    def _place(self, result: Result) -> float:
        """Returns a key that sorts the most promising model first."""
        outcome = self._setup.outcome
        figure = result.details.metrics[f"cv_{outcome.tuned}"]
        # Out of time, later periods may not decide which models are tuned.
        if self._setup.plan.walks_forward:
            folds = result.details.folds
            figure = folds[0][outcome.tuned] if folds else None
        return -outcome.gain_of(figure)

    def _improve(self, fitter: Fitter, at_defaults: Result, deadline: float) -> Result:
        """Returns the tuned result. Tuning leaves as much time to finish as the defaults took."""
        search = self._searches[fitter.entry.name]
        finishing_seconds = fitter.spent.seconds - sum(trial.seconds for trial in search.trials)
        tried = len(search.trials)
        tuning = fitter.limited(deadline - finishing_seconds)
        search.extend(tuning, self._trials, lambda: self._progress.step(fitter.entry.name))
        if len(search.trials) == tried:
            return at_defaults
        tuned = self._attempt(fitter.limited(deadline + _GRACE_SECONDS), len(search.trials))
        return tuned if tuned.status == "finished" else at_defaults
