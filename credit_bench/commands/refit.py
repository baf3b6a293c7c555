"""`promote --refit`: a benchmark's model, fitted again with its settings on all labelled rows."""

import uuid
from contextlib import closing
from typing import Any

from threadpoolctl import threadpool_limits

from credit_bench.commands.run import most_workers
from credit_bench.comparison.benchmark import Benchmark, Result
from credit_bench.config.settings import Experiment
from credit_bench.errors import FORMAT, InputError, RunError
from credit_bench.execution.cache import ResumeCache
from credit_bench.execution.local import LocalWorkers
from credit_bench.execution.pool import Pool
from credit_bench.files.frames import is_table
from credit_bench.questions import QuestionsError
from credit_bench.scoring.development import Development
from credit_bench.scoring.scorer import Lineage
from credit_bench.tracking.derived import OUT_OF_FOLD, log_derived
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.recorder import without_autologging
from credit_bench.training.progress import Progress
from credit_bench.training.schedule import Schedule
from credit_bench.training.setup import Setup
from credit_bench.validation.predictions import joined
from credit_bench.validation.scores import unseen_scores


class Refit:
    """Reads the table at once, so that a missing file is known before the gate decides."""

    def __init__(self, reader: Reader, benchmark: Benchmark, name: str, data: Any) -> None:
        self._reader = reader
        self._benchmark = benchmark
        self._name = name
        reader.load_results(benchmark, [name])
        members = list(benchmark.results[name].details.weights)
        reader.load_results(benchmark, [name, *members])
        self._setup = _setup_of_all_rows(benchmark, data)
        entries = {entry.name: entry for entry in self._setup.entries}
        self._setup.entries = [entries[each] for each in [*members, name]]
        for entry in self._setup.entries:
            if not entry.is_blend:
                chosen = benchmark.results[entry.name].details.params
                # The rounds suit the number of rows, so the folds choose them again.
                entry.params = {key: value for key, value in chosen.items() if key != "rounds"}
                entry.search = {}

    def carry_out(self) -> str:
        """Gives the id of the run that holds the new model."""
        setup = self._setup
        result = _fitted(setup)[self._name]
        if result.model is None or result.scores is None:
            raise RunError(f"The refit failed, and nothing was registered. {result.reason}")
        parent = self._reader.model_of(self._benchmark, self._name)
        self._reader.complete(parent)
        description = result.model.description
        description.void = self._benchmark.standings.void
        description.lineage = Lineage(
            change="refitted",
            parent=f"runs:/{parent.run_id}/model",
            parent_run_id=parent.run_id,
            members_format=FORMAT,
        )
        _keep_the_measured_ranking(description.development, parent.description.development)
        rows = unseen_scores(
            joined(setup.scored[["row", "fold", "y"]], setup.dataset.rows), result.scores
        )
        files = {OUT_OF_FOLD: rows, "details.json": result.details}
        note = f"{self._name}, fitted again on all {len(setup.dataset.y):,} labelled rows."
        return log_derived(self._reader, result.model, str(setup.experiment.name), note, files)


def _keep_the_measured_ranking(own: Development | None, parents: Development | None) -> None:
    """A refitted model has no holdout, so its back-tests compare it with its parent's."""
    if own and own.norm and parents and parents.norm and parents.norm.ranking.value is not None:
        own.norm.ranking = parents.norm.ranking
        own.norm.grade_auc = parents.norm.grade_auc


def _setup_of_all_rows(benchmark: Benchmark, data: Any) -> Setup:
    """From the benchmark's own table, or else from `data` if that is the same table."""
    sources = [None] if data is None else [None, data]
    for source in sources:
        experiment = _without_holdout(benchmark.experiment)
        if source is not None and not is_table(source):
            experiment.data.path, experiment.data.simulate = str(source), None
        try:
            setup = Setup.of(experiment, source if is_table(source) else None)
        except QuestionsError as error:  # an earlier version did not ask
            asked = " ".join(question.message for question in error.questions)
            raise InputError(
                f"--refit reads the table again, and that raises questions. {asked} Run the "
                "benchmark again, which gives the flags for each answer."
            ) from None
        except InputError as error:
            cause = str(error)
            continue
        if setup.dataset.sha256 == benchmark.facts.data_sha256:
            return setup
        cause = "The table has changed since the benchmark."
    raise InputError(f"--refit needs the benchmark's own table. Give it with --data. {cause}")


def _without_holdout(original: Experiment) -> Experiment:
    experiment = original.model_copy(deep=True)
    data = experiment.data
    data.drop = [*data.drop, *filter(None, [data.holdout_column, data.incumbent])]
    data.holdout_column = data.incumbent = None
    experiment.money.baseline = experiment.report.explain = experiment.tuning.budget = None
    experiment.tuning.trials = 0
    changes = {"scheme": "kfold", "holdout": 0.0, "repeats": None, "gap": 0}
    changes |= dict.fromkeys(["sample_rows", "sample_rate"])
    experiment.validation = experiment.validation.model_copy(update=changes)
    return experiment


def _fitted(setup: Setup) -> dict[str, Result]:
    results: dict[str, Result] = {}
    cache = ResumeCache(uuid.uuid4().hex)
    try:
        with (
            closing(LocalWorkers()) as workers,
            Progress() as progress,
            threadpool_limits(1),
            without_autologging(),
        ):
            progress.say(f"Refitting on all {len(setup.dataset.y):,} labelled rows.")
            if not setup.is_small:
                workers.grow_to(most_workers(setup.experiment))
            workers.share(setup.inputs(), cache.folder)
            with closing(Pool(workers, cache)) as pool:
                Schedule(setup, pool, progress, results, lambda result: None).run()
    finally:
        cache.close(done=True)
    return results
