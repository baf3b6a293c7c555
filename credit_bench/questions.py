"""Puts to the user what only they know about a table. Nothing prompts."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from credit_bench.errors import InputError, plural

Settings = dict[str, str | int | list[str]]  # keys of an experiment's data section


@dataclass
class Answer:
    """One thing that may be true, and the settings that say so."""

    meaning: str
    settings: Settings


@dataclass
class Question:
    """What was found in a table. It has no answers where the table itself must be corrected."""

    kind: str
    message: str
    answers: list[Answer] = field(default_factory=list)

    def text(self, also: Callable[[Settings], str] | None = None) -> str:
        """Returns the question with its answers' flags. `also` spells each in a second way."""
        lines = [self.message]
        for answer in self.answers:
            lines.append(f"   {answer.meaning}: {as_flags(answer.settings)}")
            if also:
                lines.append(f"      {also(answer.settings)}")
        return "\n".join(lines)

    def document(self) -> dict[str, Any]:
        """Returns what --json prints."""
        answers = [asdict(each) | {"flags": as_flags(each.settings)} for each in self.answers]
        return {"kind": self.kind, "message": self.message, "answers": answers}


class QuestionsError(InputError):
    """The work has stopped before any fit, since its result depends on these questions."""

    def __init__(self, questions: Sequence[Question]) -> None:
        super().__init__(questions)
        self.questions = list(questions)
        self.also: Callable[[Settings], str] | None = None

    def __str__(self) -> str:
        if len(self.questions) == 1 and not self.questions[0].answers:
            return self.questions[0].message
        count = plural(len(self.questions), "question")
        opening = (
            f"The result depends on {count} that only you can answer. Add the answer that is "
            "true, and run again."
        )
        texts = [f"{k}. {each.text(self.also)}" for k, each in enumerate(self.questions, 1)]
        return "\n".join([opening, *texts])


def as_flags(settings: Settings) -> str:
    """Spells an answer for the command line."""
    return " ".join(f"--{key.replace('_', '-')} {_typed(value)}" for key, value in settings.items())


def as_parameters(settings: Settings) -> str:
    """Spells an answer for `mlflow run`."""
    pairs = (f"-P {key}={_typed(value)}" for key, value in settings.items())
    return f"With mlflow run: {' '.join(pairs)}"


def as_keywords(settings: Settings) -> str:
    """Spells an answer for Python."""
    return f"In Python: {', '.join(f'{key}={value!r}' for key, value in settings.items())}"


def as_keys(settings: Settings) -> str:
    """Spells an answer for a suite's file."""
    keys = ", ".join(f"{key}: {value!r}" for key, value in settings.items())
    return f"Under the benchmark's data: {{{keys}}}"


def _typed(value: str | int | list[str]) -> str:
    """Quotes a value, so that a column's name stays one word in a shell, whatever it holds."""
    if isinstance(value, list):
        value = ",".join(map(_as_item, value))
    return shlex.quote(str(value))


def _as_item(name: str) -> str:
    if "," not in name and '"' not in name:
        return name
    return '"' + name.replace('"', '""') + '"'
