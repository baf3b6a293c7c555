"""Tells what an argument points to: a file, a table in memory, or a stored model."""

import os
from pathlib import Path
from typing import Any, TypeGuard

IN_MEMORY = "(a table in memory)"  # what stored settings hold in place of such a table


class InMemory:
    """Holds a table among settings, which are copied, compared and stored without it."""

    def __init__(self, table: Any) -> None:
        self.table = table

    def __deepcopy__(self, memo: object) -> "InMemory":
        return self

    def __str__(self) -> str:
        return IN_MEMORY


def unwrapped(source: object) -> Any:
    """Returns the table or the path that a setting holds."""
    return source.table if isinstance(source, InMemory) else source


def is_path(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def is_model_address(text: str) -> bool:
    """Tells whether the text points to a stored model, in MLflow or in a folder."""
    return text.startswith(("models:/", "runs:/")) or Path(text, "MLmodel").is_file()


def address_in_run(run_id: str | None) -> str:
    """Returns the address of the model that an MLflow run holds."""
    return f"runs:/{run_id}/model"


def shown_address(uri: str) -> str:
    """Returns a model's address for a reader. Of a folder, only the name is shown."""
    return Path(uri).name if Path(uri).is_dir() else uri
