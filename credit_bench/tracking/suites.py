"""Writes a suite to MLflow: one run with its files, and under it a run per model."""

from collections.abc import Iterable

from filelock import Timeout
from mlflow.entities import Run

from credit_bench.errors import FORMAT, InputError
from credit_bench.judging.studies import Study
from credit_bench.records import digest, plain
from credit_bench.report.study_figures import colours_in
from credit_bench.tracking.descriptions import lead_to
from credit_bench.tracking.links import results_of, see
from credit_bench.tracking.reader import answers_to
from credit_bench.tracking.recorder import Membership
from credit_bench.tracking.run_notes import suite_note
from credit_bench.tracking.runs import (
    FINGERPRINT,
    MODEL,
    Contents,
    OpenRun,
    kind_tags,
    latest_with,
    main_run,
    new_run,
    safe_key,
    write,
)
from credit_bench.tracking.store import KIND, NOTE, PARENT, STATUS, Store, lock_on
from credit_bench.tracking.views import save_view


class SuiteRecorder(OpenRun):
    """Opens or takes up a suite's run. Its benchmarks are runs of their own, beside it."""

    def __init__(self, name: str, resume: bool) -> None:
        store = Store()
        store.require_writable()
        self._name = name
        # Two runs of one suite would take up each other's unfinished benchmarks.
        place = store.file.resolve() if store.file else store.uri
        self._lock = lock_on(f"suite {name} in {place}")
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"The suite '{name}' is still running. Wait for it, or give this one another name."
            ) from None
        try:
            with store.guard():
                super().__init__(store, self._open(store, resume))
        except BaseException:
            self._lock.release()
            raise

    def _open(self, store: Store, resume: bool) -> Run:
        fingerprint = self._within_suite("")
        latest = latest_with(store, fingerprint)
        # The lock does not reach a colleague, and the store cannot tell who is still alive.
        if latest and latest.info.status == "RUNNING" and not resume:
            raise InputError(
                f"The suite '{self._name}' is running elsewhere, or it was killed. Wait for it, or "
                "if it has stopped, add --resume."
            )
        run = main_run(store, self._name, fingerprint if resume else None)
        store.client.update_run(run.info.run_id, "RUNNING", self._name)
        tags = kind_tags("suite") | {FINGERPRINT: fingerprint}
        write(store, run.info.run_id, Contents(tags=tags))
        return run

    def _within_suite(self, fingerprint: str) -> str:
        return digest(f"suite {self._name} {fingerprint}")

    def membership(self, fingerprint: str, of_models: dict[str, str]) -> Membership:
        return Membership(
            self.experiment_id,
            self._within_suite(fingerprint),
            {name: self._within_suite(each) for name, each in of_models.items()},
        )

    def finished(self, membership: Membership) -> str | None:
        """Returns the id of the benchmark, if the suite has run it to its end before."""
        with self.store.guard():
            run = latest_with(self.store, membership.fingerprint)
        return run.info.run_id if run and run.info.status == "FINISHED" else None

    def log_study(self, study: Study, files: dict[str, bytes]) -> None:
        """Logs the study's files, and each model's figures in place of any earlier ones."""
        values = study.means(study.figure)
        keys = _keys_of(study.figure, values.index)
        ranks = {each.model: each.mean_rank for each in study.ranks}
        colours = colours_in(study)
        children = f"tags.`{PARENT}` = '{self.run_id}'"
        note = see({"the suite": self.pages.overview} | results_of(self.pages))
        with self.store.guard():
            for earlier in self.store.search(children, [self.experiment_id]):
                self.store.client.delete_run(earlier.info.run_id)
            for model, figures in values.items():
                tags = {PARENT: self.run_id, KIND: "suite_model", "mlflow.runColor": colours[model]}
                tags[NOTE] = note
                metrics = [(key, plain(value), 0) for key, value in zip(keys, figures, strict=True)]
                metrics.insert(0, ("mean_rank", ranks.get(model), 0))
                with new_run(self.store, self.experiment_id, model, tags) as child:
                    child.write(Contents(params={MODEL: model}, metrics=metrics))
            held = {**files, "study.json": {"format": FORMAT} | study.document()}
            self.write(Contents(held, {STATUS: "ranked", NOTE: suite_note(study, self.pages)}))
            columns = [("metrics", key) for key in ["mean_rank", *keys]]
            save_view(self.store.client, self.run, f"Suite {self._name}", columns)
            lead_to(self.store.client, self.pages)

    def terminate(self, status: str) -> None:
        try:
            super().terminate(status)
        finally:
            self._lock.release()


def _keys_of(figure: str, data_sets: Iterable[str]) -> list[str]:
    """Names a metric for each data set. Names that MLflow would make alike get a number."""
    keys: dict[str, str] = {}
    for name in data_sets:
        key = plain_key = safe_key(f"{figure} {safe_key(name)}").strip()
        number = 1
        while _as_seen(key) in keys:
            number += 1
            key = f"{plain_key} {number}"
        keys[_as_seen(key)] = key
    return list(keys.values())


def _as_seen(key: str) -> str:
    """A browser shows several spaces as one, and some databases ignore capitals."""
    return " ".join(key.casefold().split())


def find_suite(store: Store, wanted: str) -> Run | None:
    """Finds the latest finished suite by its name, or by the start of its id."""
    with store.guard():
        runs = store.search(f"tags.`{KIND}` = 'suite' and tags.`{STATUS}` = 'ranked'")
    return next((run for run in runs if answers_to(run, wanted)), None)
