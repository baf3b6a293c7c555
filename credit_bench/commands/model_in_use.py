"""A model for a back-test, with what it and its store remember of its development."""

import pandas as pd

from credit_bench.comparison.development import development_of
from credit_bench.config.settings import Data
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError
from credit_bench.monitoring.results import Backtest
from credit_bench.scoring.policies import LendingPolicy
from credit_bench.scoring.scorer import Scorer
from credit_bench.tracking.backtests import is_run_id, log_backtest
from credit_bench.tracking.flavour import download_model
from credit_bench.tracking.reader import Reader
from credit_bench.tracking.store import Store


class ModelInUse:
    """Loads a model, and says in `findings` what is not known of it."""

    def __init__(self, uri: str, findings: Findings) -> None:
        stored = download_model(uri)
        policy = stored.description.policy
        if not isinstance(policy, LendingPolicy):
            raise InputError(
                f"'{uri}' predicts rating grades, and a back-test compares PDs with defaults. Give "
                "each grade its PD in a column, and name that with --pd."
            )
        self.scorer = Scorer(stored)
        self.scale = policy.scale
        self.trained: pd.DataFrame | None = None
        self._run_id = stored.run_id or ""
        self._store: Store | None = None
        self._read_its_benchmark(findings)
        development = stored.description.development
        self.roles = Data.model_validate(development.settings if development else {})
        self.calendar = development.calendar if development else None
        self.population_rate = development.population_rate if development else None

    def _read_its_benchmark(self, findings: Findings) -> None:
        description = self.scorer.description
        try:
            if not is_run_id(self._run_id):
                raise InputError("The model names no run.")
            reader = Reader()
            benchmark = reader.benchmark(self._run_id, deleted_too=True)
            self.trained = reader.trained_on(benchmark)
            self._store = reader.store
            if description.development is None:
                reader.load_results(benchmark, [description.name])
                table = benchmark.table(description.name)
                description.development = development_of(benchmark.experiment, [], None, table)
                findings.note(
                    "model",
                    "The model is from version 0.1.0 and lacks its roles and its development AUC, "
                    "so they are taken from its benchmark. It knows no --horizon.",
                )
        except (InputError, RunError):
            findings.warn(
                "model",
                "The model's benchmark is not in this MLflow store, so rows that it trained on "
                "cannot be set aside, and the back-test is not logged. Make sure that the file has "
                "none of them, or set MLFLOW_TRACKING_URI.",
            )
        if description.development is None:
            findings.warn(
                "model",
                "The model is from version 0.1.0 and lacks its roles and its development AUC, so "
                "a fall in the AUC cannot be tested. Name the roles with --target, --time and "
                "--group.",
            )

    def log(self, backtest: Backtest, html: str) -> None:
        """A validator may only be allowed to read the store, and still gets the result."""
        if self._store is None:
            return
        try:
            log_backtest(self._store, self._run_id, backtest, html)
        except (InputError, RunError) as error:
            failed = "linked to the model" if backtest.run_id else "logged"
            backtest.warnings.append(f"The back-test was not {failed}. {error}")
