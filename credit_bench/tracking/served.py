"""Answers for `mlflow.pyfunc.load_model` and `mlflow models serve`.

Logged models import this module by its name, so it cannot move.
"""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import Model

from credit_bench.config.monitoring import ScoreSettings
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError
from credit_bench.files.frames import as_frame, from_frame
from credit_bench.scoring.answers import answer_rows
from credit_bench.scoring.scorer import Scorer
from credit_bench.tracking.model_formats import read_model


def _leave_inputs_to_the_model() -> None:
    """Stops MLflow from enforcing the input columns of credit-bench's models, and of no others.

    The signature lists the columns for people and registries. Enforced, it would refuse blanks and
    text such as 5%, and drop a column whose name is in another case. MLflow has no setting for
    this. The model checks its own input.
    """
    declared = Model.get_input_schema
    if hasattr(declared, "spares_credit_bench"):
        return

    def get_input_schema(model: Model) -> Any:
        return None if "credit_bench_format" in (model.metadata or {}) else declared(model)

    get_input_schema.spares_credit_bench = True  # type: ignore[attr-defined]
    Model.get_input_schema = get_input_schema  # type: ignore[method-assign]


class ServedModel:
    """A stored model behind MLflow's `predict`."""

    def __init__(self, folder: Path) -> None:
        _leave_inputs_to_the_model()
        self._scorer = Scorer(read_model(folder))
        for warning in self._scorer.warnings:
            warnings.warn(warning, stacklevel=2)

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Scores rows. Text is never taken for a path, or callers could read the server's files."""
        try:
            rows = self._named(as_frame(model_input))
            params = params or {}
            amend = None
            if params.get("scenarios"):
                amend = partial(self._under, params["scenarios"], rows)
            return answer_rows(self._scorer, rows, params.get("reasons", 0), amend)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None

    def _under(
        self, scenarios: str, rows: pd.DataFrame, score: np.ndarray, answer: pd.DataFrame
    ) -> pd.DataFrame:
        """Gives the answers under scenarios that come as JSON."""
        from credit_bench.outcomes.forecast import Cells, Forecast  # few models need it

        try:
            table = json.loads(scenarios)
        except ValueError:
            table = None
        if not isinstance(table, dict | list):
            raise InputError(
                'The parameter scenarios holds a table as JSON, such as {"unemployment": [6, 7]}. '
                "Correct it."
            )
        settings, findings = ScoreSettings(scenarios=table), Findings()
        forecast = Forecast(self._scorer, settings, findings)
        outlook = forecast.outlook(Cells(from_frame(rows), settings.reading), score)
        forecast.conclude()
        # The caller of a server sees no warnings.
        notes = (answer["notes"] + " " + " ".join(findings.messages("warning"))).str.strip()
        return forecast.add_pds(outlook, answer.assign(notes=notes))

    def _named(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Names the columns that Spark has numbered, which are in the signature's order."""
        names = self._scorer.schema.columns_read
        is_numbered = list(rows) == [str(number) for number in range(len(names))]
        return rows.set_axis(names, axis=1) if is_numbered and not set(names) & set(rows) else rows
