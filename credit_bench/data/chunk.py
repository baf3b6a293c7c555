"""What every file reader hands over."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Chunk:
    """Some rows as the file holds them, before their types are settled."""

    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None  # the mark that the format implies, used only where no cell shows one
    categories: list[str] = field(default_factory=list)  # columns that the file declares to be categories
    labels: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, str]] = field(default_factory=dict)  # per column, each stored code's label
