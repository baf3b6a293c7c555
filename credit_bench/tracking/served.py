"""What `mlflow.pyfunc.load_model` and `mlflow models serve` call. Logged models import it by this name."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException

from credit_bench.errors import InputError
from credit_bench.validation.scorer import Scorer, StoredModel


class ServedModel:
    def __init__(self, folder: Path) -> None:
        self._scorer = Scorer(StoredModel.read(folder))

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        try:
            return self._scorer.predict(_as_frame(model_input))
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _as_frame(given: Any) -> pd.DataFrame:
    """MLflow hands over a frame, or the JSON of `inputs` and `instances`: records, columns, or one record."""
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, dict):
        return pd.DataFrame({name: pd.Series(np.atleast_1d(values).tolist()) for name, values in given.items()})
    if isinstance(given, list) and all(isinstance(record, dict) for record in given):
        return pd.DataFrame(
            [
                {name: value.item() if isinstance(value, np.ndarray) else value for name, value in record.items()}
                for record in given
            ]
        )
    raise InputError("The model needs named columns. Send a DataFrame, or JSON under 'dataframe_records'.")
