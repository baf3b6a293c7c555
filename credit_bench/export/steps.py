"""A query as named steps, each of which reads the one before it."""

from dataclasses import dataclass, field

from credit_bench.export.sql import TESTED, Sql, comment


@dataclass
class _Step:
    """One common table expression."""

    name: str
    purpose: str
    passed_on: list[str]
    columns: list[str]


@dataclass
class Steps:
    """Collects the steps. `carried` holds the columns that the next step can read."""

    sql: Sql
    table: str
    carried: list[str] = field(default_factory=list)
    _steps: list[_Step] = field(default_factory=list)

    def query(self, answer: dict[str, str]) -> str:
        """Steps are materialised, or an engine would copy a large expression into each of
        its uses.
        """
        keyword = "AS MATERIALIZED" if self.sql.dialect in TESTED else "AS"
        source = self.table
        parts = []
        for step, listed in zip(self._steps, self._columns(answer), strict=True):
            columns = ",\n    ".join(listed)
            parts.append(
                f"{comment(step.purpose)}\n{step.name} {keyword} (\n  SELECT\n    {columns}\n  "
                f"FROM {source}\n)"
            )
            source = step.name
        steps = ",\n".join(parts)
        columns = ",\n  ".join(
            value if value == name else f"{value} AS {name}" for name, value in answer.items()
        )
        return f"WITH\n{steps}\nSELECT\n  {columns}\nFROM {source}\n"

    def _columns(self, answer: dict[str, str]) -> list[list[str]]:
        """Per step, its own columns, after the earlier ones that a later step still reads."""
        readers = list(answer.values())
        listed = []
        for step in reversed(self._steps):
            passed_on = [name for name in step.passed_on if any(name in each for each in readers)]
            readers = passed_on + step.columns
            listed.append(readers)
        return listed[::-1]

    def add(self, name: str, purpose: str, columns: dict[str, str]) -> None:
        """`columns` maps each new name to its expression. One that exists is replaced."""
        if not columns:
            return
        kept = [each for each in self.carried if each not in columns]
        listed = [f"{expression} AS {alias}" for alias, expression in columns.items()]
        self._steps.append(_Step(f"step_{len(self._steps) + 1}_{name}", purpose, kept, listed))
        self.carried = kept + list(columns)
