"""Gathers what the user is to know about a table: what was settled, what is asked, and remarks."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from credit_bench.errors import InputError
from credit_bench.questions import Answer, Question, QuestionsError
from credit_bench.records import Finding, Level

STANDARD_ERRORS = 4  # by which a figure must lie beyond chance to make a finding
# The notes of one topic share a line. Those of any other kind are about the rows.
_TOPICS = {
    "reading": "form",
    **dict.fromkeys(["borrower", "twins", "identifier", "date", "constant", "exit"], "columns"),
    **dict.fromkeys(["budget", "thin", "screen", "sample", "bins"], "models"),
}


@dataclass
class Findings:
    """The notes, remarks and questions on one table. No finding excuses a wrong result."""

    items: list[Finding] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)

    def note(self, kind: str, message: str, columns: Iterable[str] = ()) -> None:
        """Records a course that was taken, since it was safe whatever the user meant."""
        self._add("note", kind, message, columns)

    def remark(self, kind: str, message: str, columns: Iterable[str] = ()) -> None:
        """Records something that changes no result, which a run leaves to the report."""
        self._add("remark", kind, message, columns)

    def warn(self, kind: str, message: str, columns: Iterable[str] = ()) -> None:
        """Records a remark that matters for reading the result, which the terminal shows too."""
        self._add("warning", kind, message, columns)

    def ask(self, kind: str, message: str, *answers: Answer) -> None:
        """Records a question that only the user can answer. Reading goes on, to find them all."""
        self.questions.append(Question(kind, message, list(answers)))

    def require_answers(self, besides: str = "") -> None:
        """Raises the open questions, but for those of the kind `besides`."""
        if questions := [each for each in self.questions if each.kind != besides]:
            raise QuestionsError(questions)

    @contextmanager
    def asking_first(self) -> Iterator[None]:
        """Raises the open questions in place of an error, which their answers may cure."""
        try:
            yield
        except InputError:
            self.require_answers()
            raise

    @property
    def has_doubts_of_windows(self) -> bool:
        """Tells whether an open question is about the periods, or about when the events happen."""
        return any(each.kind in ("periods", "constant_label", "end") for each in self.questions)

    def messages(self, level: Level) -> list[str]:
        return [finding.message for finding in self.items if finding.level == level]

    @property
    def settled(self) -> list[str]:
        """Returns the notes, in one line for each topic."""
        topics: dict[str, list[str]] = {}
        for finding in self.items:
            if finding.level == "note":
                topics.setdefault(_TOPICS.get(finding.kind, "rows"), []).append(finding.message)
        return [" ".join(messages) for messages in topics.values()]

    def columns(self, kind: str) -> list[str]:
        """Returns the columns that the findings of one kind are about."""
        return [name for finding in self.items if finding.kind == kind for name in finding.columns]

    def _add(self, level: Level, kind: str, message: str, columns: Iterable[str]) -> None:
        self.items.append(Finding(level=level, kind=kind, message=message, columns=list(columns)))
