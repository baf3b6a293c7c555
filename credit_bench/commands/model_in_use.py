"""A model for a back-test, with what it and its store remember of its development."""

from contextlib import suppress
from pathlib import Path

from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError
from credit_bench.monitoring.results import Backtest
from credit_bench.tracking.backtests import is_run_id, log_backtest, versions_of_run
from credit_bench.tracking.flavour import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.store import Store
from credit_bench.validation.outcome import outcome_class


class ModelInUse:
    """Loads a model, and says in `findings` what is not known of it."""

    def __init__(self, uri: str, findings: Findings) -> None:
        self.stored = download_model(uri)
        self._uri = uri
        self.outcome = outcome_class(self.stored.description.policy.kind)
        self._run_id = self.stored.run_id or ""
        self._store: Store | None = None
        try:
            if not is_run_id(self._run_id):
                raise InputError("The model names no run.")
            reader = Reader()
            reader.find(self._run_id, deleted_too=True)
            reader.complete(self.stored)
            self._store = reader.store
        except (InputError, RunError):
            self._warn_of_no_store(findings)

    def _warn_of_no_store(self, findings: Findings) -> None:
        lacks = ["the back-test is not logged"]
        if self.stored.known_rows is None:
            lacks.append("rows that it trained on cannot be set aside")
        elif self.stored.description.format >= 4:
            lacks.append("the rows that it trained on are known only by their features")
        if self.stored.description.development is None:
            lacks.append("it lacks its roles and its development AUC")
        findings.warn(
            "model",
            f"The model's benchmark is not in this MLflow store, so {', and '.join(lacks)}. Set "
            "MLFLOW_TRACKING_URI to its store.",
        )

    @property
    def is_in_store(self) -> bool:
        return self._store is not None

    def sign(self, backtest: Backtest) -> None:
        """Says in the result which model was tested."""
        backtest.model = Path(self._uri).name if Path(self._uri).is_dir() else self._uri
        backtest.model_run_id = self._run_id or None
        if self._store:
            with suppress(InputError, RunError):  # the registry may be away, or closed to the user
                versions = versions_of_run(self._store, self._run_id)
                backtest.model_versions = [f"{each.name}/{each.version}" for each in versions]

    def log(self, backtest: Backtest, html: str) -> None:
        """A validator may only be allowed to read the store, and still gets the result."""
        if self._store is None:
            return
        try:
            log_backtest(self._store, self._run_id, backtest, html)
        except (InputError, RunError) as error:
            failed = "linked to the model" if backtest.run_id else "logged"
            backtest.warnings.append(f"The back-test was not {failed}. {error}")
