"""What a run has to tell its user about the data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Findings:
    """Notes say what was inferred. Warnings say what may make the result wrong."""

    items: list[dict[str, Any]] = field(default_factory=list)

    def note(self, kind: str, message: str) -> None:
        self.items.append({"level": "note", "kind": kind, "message": message, "columns": []})

    def warn(self, kind: str, message: str, columns: Iterable[str] = ()) -> None:
        self.items.append({"level": "warning", "kind": kind, "message": message, "columns": list(columns)})

    def messages(self, level: str) -> list[str]:
        return [item["message"] for item in self.items if item["level"] == level]
