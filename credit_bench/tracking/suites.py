"""A suite in MLflow: one run with its files, and under it a run per model with its figures."""

from contextlib import suppress

from filelock import Timeout
from mlflow.entities import Run

from credit_bench.errors import FORMAT, InputError
from credit_bench.judging.studies import Study
from credit_bench.records import digest, plain
from credit_bench.report.notes import as_text
from credit_bench.report.study_figures import colours_in
from credit_bench.tracking.contents import Contents, safe_key
from credit_bench.tracking.opening import FINGERPRINT, latest_with, open_run
from credit_bench.tracking.reader import answers_to
from credit_bench.tracking.recorder import Membership, write
from credit_bench.tracking.store import FORMAT_TAG, KIND, NOTE, PARENT, STATUS, Store, lock_on
from credit_bench.tracking.ui import save_view


class SuiteRecorder:
    """Opens or takes up a suite's run. Its benchmarks are runs of their own, beside it."""

    def __init__(self, name: str, resume: bool) -> None:
        self.store = Store()
        self.store.require_writable()
        self._name = name
        # Two runs of one suite would take up each other's unfinished benchmarks.
        place = self.store.file.resolve() if self.store.file else self.store.uri
        self._lock = lock_on(f"suite {name} in {place}")
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"The suite '{name}' is still running. Wait for it, or give this one another name."
            ) from None
        try:
            self._open(resume)
        except BaseException:
            self._lock.release()
            raise

    def _open(self, resume: bool) -> None:
        name = self._name
        fingerprint = self._within_suite("")
        with self.store.guard():
            latest = latest_with(self.store, fingerprint)
            # The lock does not reach a colleague, and the store cannot tell who is still alive.
            if latest and latest.info.status == "RUNNING" and not resume:
                raise InputError(
                    f"The suite '{name}' is running elsewhere, or it was killed. Wait for it, or "
                    "if it has stopped, add --resume."
                )
            self._run = open_run(self.store, name, fingerprint if resume else None)
            self.run_id: str = self._run.info.run_id
            self.store.client.update_run(self.run_id, "RUNNING", name)
            tags = {KIND: "suite", FORMAT_TAG: FORMAT, FINGERPRINT: fingerprint}
            write(self.store, self.run_id, Contents(tags=tags))

    def _within_suite(self, fingerprint: str) -> str:
        return digest(f"suite {self._name} {fingerprint}")

    def membership(self, fingerprint: str, of_models: dict[str, str]) -> Membership:
        return Membership(
            self._run.info.experiment_id,
            self._within_suite(fingerprint),
            {name: self._within_suite(each) for name, each in of_models.items()},
        )

    def finished(self, membership: Membership) -> str | None:
        """The id of the benchmark, if the suite has run it to its end before."""
        with self.store.guard():
            run = latest_with(self.store, membership.fingerprint)
        return run.info.run_id if run and run.info.status == "FINISHED" else None

    def log_study(self, study: Study, files: dict[str, bytes]) -> None:
        client = self.store.client
        experiment = self._run.info.experiment_id
        values = study.means(study.figure)
        keys = [f"{study.figure} {safe_key(name)}".strip() for name in values.index]
        ranks = {each.model: each.mean_rank for each in study.ranks}
        colours = colours_in(study)
        with self.store.guard():
            for earlier in self.store.search(f"tags.`{PARENT}` = '{self.run_id}'", [experiment]):
                client.delete_run(earlier.info.run_id)
            for model, figures in values.items():
                tags = {PARENT: self.run_id, KIND: "suite_model", "mlflow.runColor": colours[model]}
                child = client.create_run(experiment, tags=tags, run_name=model).info.run_id
                metrics = [(key, plain(value), 0) for key, value in zip(keys, figures, strict=True)]
                write(
                    self.store,
                    child,
                    Contents(metrics=[("mean_rank", ranks.get(model), 0), *metrics]),
                )
                client.set_terminated(child)
            held = {**files, "study.json": {"format": FORMAT} | study.document()}
            write(
                self.store,
                self.run_id,
                Contents(held, {STATUS: "ranked", NOTE: as_text(study.verdict)}),
            )
            columns = [f"metrics.`{key}`" for key in ["mean_rank", *keys]]
            view = {
                "selectedColumns": columns,
                "columnOrder": columns,
                "orderByKey": columns[0],
                "orderByAsc": True,
            }
            save_view(client, self._run, f"Suite {self._name}", view)

    def end(self, status: str) -> None:
        """After a failure it stays quiet, so that the first cause is the one shown."""
        try:
            with self.store.guard() if status == "FINISHED" else suppress(Exception):
                self.store.client.set_terminated(self.run_id, status)
        finally:
            self._lock.release()


def find_suite(store: Store, wanted: str) -> Run | None:
    """By its name, or by the start of its id."""
    with store.guard():
        runs = store.search(f"tags.`{KIND}` = 'suite' and tags.`{STATUS}` = 'ranked'")
    return next((run for run in runs if answers_to(run, wanted)), None)
