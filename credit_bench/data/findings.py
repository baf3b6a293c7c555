"""What a run has to tell its user about the data."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from credit_bench.records import Finding


@dataclass
class Findings:
    """Notes say what was inferred. Warnings say what may make the result wrong."""

    items: list[Finding] = field(default_factory=list)

    def note(self, kind: str, message: str) -> None:
        self.items.append(Finding(level="note", kind=kind, message=message, columns=[]))

    def warn(self, kind: str, message: str, columns: Iterable[str] = ()) -> None:
        self.items.append(
            Finding(level="warning", kind=kind, message=message, columns=list(columns))
        )

    def messages(self, level: str) -> list[str]:
        return [finding.message for finding in self.items if finding.level == level]

    def columns(self, kind: str) -> list[str]:
        """The columns that the findings of one kind are about."""
        return [name for finding in self.items if finding.kind == kind for name in finding.columns]
