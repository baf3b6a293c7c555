"""A later file as a book, read as the model's own table was."""

from credit_bench.config.settings import NO_GROUP, Data, Features
from credit_bench.data.book import Book, read_book
from credit_bench.data.findings import Findings
from credit_bench.data.targets import Labels, Learnt
from credit_bench.files.layout import matching
from credit_bench.files.table import Table

WHOLE_FILE = "all"  # the one period of a file with no time column
_WITHOUT = {
    "target": "only stability is tested",
    "group": "the borrowers that it trained on cannot be recognised by their ids",
    "time": "the whole file is one period",
    "weight": "each row counts as one borrower",
    "exit": "any loan whose rows end early counts as having left",
}


def with_learnt_roles(told: Data, learnt: Data, table: Table, findings: Findings) -> Data:
    """The user's settings, and for the rest the model's, as far as the file has their columns."""
    taken = learnt.model_dump(include={"outcome", "event", "horizon", "period", "special"})
    if learnt.amount and matching(learnt.amount, table.frame):
        taken["amount"] = learnt.amount
    for role, consequence in _WITHOUT.items():
        name = getattr(learnt, role)
        if name is None or getattr(told, role):
            continue
        if matching(name, table.frame) or (role, name) == ("group", NO_GROUP):
            taken[role] = name
        else:
            findings.warn(
                role,
                f"The file lacks the model's {role} column '{name}', so {consequence}. If it has "
                f"another name, give that with --{role}.",
            )
    taken["protected"] = [name for name in learnt.protected if matching(name, table.frame)]
    protected = told.protected or taken["protected"]
    taken["bands"] = {
        name: each for name, each in learnt.bands.items() if matching(name, protected)
    }
    return told.model_copy(update=taken | told.model_dump(exclude_unset=True))


def later_book(
    table: Table, data: Data, rules: Features, labels: Labels, findings: Findings, learnt: Learnt
) -> Book:
    """Its rows always have a period, and are marked as not `seen` by any model."""
    book = read_book(table, data, rules, labels, findings, learnt)
    book.rows[["seen", "is_outdated"]] = 0, False
    if book.calendar is None:
        book.rows[["time", "period_number", "period"]] = 0.0, 0.0, WHOLE_FILE
    return book
