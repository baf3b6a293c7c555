"""Finds the table in a sheet or text file among titles and totals, and columns by name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from credit_bench.errors import InputError, listing, plural, quoted, suggest
from credit_bench.files.chunk import Chunk, Places
from credit_bench.files.dates import is_date
from credit_bench.files.numbers import NO_NUMBER

Row = Sequence[str]
RULE = r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*|`{3}\w*"
_NUMBER = re.compile(
    r"[-+−(]?(?:[^\w\s]|[A-Z]{3} )?[-−]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?"
    r"\s?(?:[^\w\s]{0,2}|[A-Z]{3})"
)
_TOTAL = r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal)\b:?"
TOP_ROWS = 200  # that show the separator, the header, and what a first cell is usually like
_LAST_ROWS = 500  # that a line of totals is set against


@dataclass
class Layout:
    """A table's column names, and where its data starts."""

    names: list[str]
    start: int  # the first row of data
    notes: list[str]


def find_layout(rows: Sequence[Row], header: int | None) -> Layout:
    """Finds the header among the first rows, unless `header` gives it: from 1, or 0 for none."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [
        position
        for position, row in enumerate(rows)
        if any(row) and not re.fullmatch(RULE, "".join(row))
    ]
    if not filled:
        raise InputError("The file is empty. Export the table again.")
    width = Counter(len(rows[position]) for position in reversed(filled)).most_common(1)[0][0]
    if header is not None and header > len(rows):
        raise InputError(
            f"The header is set to row {header}, but the file is shorter. Correct --header."
        )
    if header is None:
        heads, start = _header_rows(rows, filled)
    else:
        heads = [header - 1] if header else []
        start = header
    if not heads:
        note = "There is no header row, so the columns are named column_1 and so on."
        return Layout(unique_names([""] * width), start, [note])
    best = max(heads, key=lambda position: (len(set(rows[position]) - {""}), position))
    names = list(rows[best])
    while len(names) > width and not names[-1]:
        names.pop()  # the header ends in a separator, and the rows do not
    body = [rows[position] for position in filled if position >= start]
    if len(names) == width - 1 and all(row[-1] for row in body):
        names.insert(0, "row")  # R writes its row names without a heading
    for other in heads[: heads.index(best)]:
        if len(set(rows[other]) - {""}) > 1:
            above = dict(enumerate(rows[other]))
            names = [name or above.get(column, "") for column, name in enumerate(names)]
    notes = []
    if skipped := sum(position < start and position != best for position in filled):
        count = plural(skipped, "title or header row")
        notes.append(f"Column names are from row {best + 1}; {count} skipped (--header).")
    return Layout(unique_names(names + [""] * (width - len(names))), start, notes)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or is_date(cell)


def _header_rows(rows: Sequence[Row], filled: list[int]) -> tuple[list[int], int]:
    """Returns the rows that have words above the numbers, and the row where the data starts."""
    sizes = {position: sum(map(bool, rows[position])) for position in filled}
    full = [position for position in filled if sizes[position] > max(sizes.values()) / 2]
    body = [rows[position] for position in full[len(full) // 2 :]]
    values = Counter(column for row in body for column, cell in enumerate(row) if _is_value(cell))
    words = Counter(column for row in body for column, cell in enumerate(row) if _is_word(cell))
    numeric = [column for column in values if values[column] > words[column]]

    def count(position: int) -> tuple[int, int]:
        cells = [rows[position][column] for column in numeric if column < len(rows[position])]
        return sum(map(_is_word, cells)), sum(map(_is_value, cells))

    first = full[0]
    heads: list[int] = []
    for position in filled[filled.index(first) :]:
        worded, numbered = count(position)
        if worded > numbered and (not heads or not numbered or heads[-1] == position - 1 == first):
            heads.append(position)
        elif position in full and (
            heads or sizes[position] > 2 or len(rows[position]) == len(body[-1])
        ):
            break
    top = list(rows[first])
    counts_columns = len(top) > 2 and top == [str(column) for column in range(len(top))]
    if not heads and (not numeric or count(first)[0] or counts_columns):
        heads = [first]
    return heads, heads[-1] + 1 if heads else first


def _is_word(cell: str) -> bool:
    return cell.lower() not in NO_NUMBER and not _is_value(cell)


def unique_names(names: Iterable[object]) -> list[str]:
    """Returns tidy names. Blank ones become column_N, and repeats gain _2, _3."""
    cleaned = [
        " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").split())
        for name in names
    ]
    taken: dict[str, None] = {}
    for position, name in enumerate(cleaned, 1):
        stem = candidate = name or f"column_{position}"
        copy = 1
        while candidate in taken or (candidate != name and candidate in cleaned):
            copy += 1
            candidate = f"{stem}_{copy}"
        taken[candidate] = None
    return list(taken)


def _loosely(name: str) -> str:
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def matching(name: str, columns: Iterable[str]) -> list[str]:
    """Returns the exact name, or those that differ in case and spacing. 21 also means column_21."""
    columns = list(columns)
    if name in columns:
        return [name]
    return [column for column in columns if _loosely(column) in (_loosely(name), f"column {name}")]


def resolve(name: str, columns: Iterable[str], role: str) -> str:
    """Returns the one column that a name stands for. An error calls it by its `role`."""
    columns = list(columns)
    found = matching(name, columns)
    if len(found) > 1:
        raise InputError(
            f"The {role} '{name}' could be any of {listing(found)}. Type one of them exactly."
        )
    if not found:
        raise InputError(f"There is no column '{name}' for the {role}. {suggest(name, columns)}")
    return found[0]


def chunk_of_rows(frame: pd.DataFrame, word: str, is_last: bool, notes: list[str]) -> Chunk:
    """Makes a chunk of the borrowers' rows. The index holds each one's line or row number."""
    frame = _without_non_rows(frame, is_last, notes)
    return Chunk(frame.reset_index(drop=True), notes, places=Places(word, frame.index))


def _without_non_rows(frame: pd.DataFrame, is_last: bool, notes: list[str]) -> pd.DataFrame:
    """Removes blank rows, ruled lines, repeated headers, and at the end a total or footnotes."""
    if frame.empty:
        return frame
    first = frame.iloc[:, 0].astype("str").str.strip().fillna("")
    starts_rule = first.str.startswith(("--", "==", "__", "```"))
    is_suspect = starts_rule | first.isin(["", "-", frame.columns[0]])
    if is_suspect.any():
        cells = frame[is_suspect].astype("str").fillna("").apply(lambda column: column.str.strip())
        ruled = cells.apply(lambda column: column.str.fullmatch(f"-?|{RULE}")).all(axis=1)
        repeated = (cells == list(frame.columns)).all(axis=1)
        if repeated.any():
            notes.append(f"Skipped {plural(int(repeated.sum()), 'repeat')} of the header.")
        if (ruled | repeated).any():
            frame = frame.drop(cells.index[ruled | repeated])
    headings = _headings(frame)
    if headings.size:
        notes.append(
            f"Skipped {plural(len(headings), 'heading')} between the rows, such as "
            f"{quoted(headings.iloc[0])}."
        )
        frame = frame.drop(headings.index)
    while is_last and len(frame) > 1 and (footer := _footer(frame)):
        notes.append(f"Skipped a closing line that is not a borrower: '{footer[:40]}'.")
        frame = frame.iloc[:-1]
    return frame


def _headings(frame: pd.DataFrame) -> pd.Series:
    """Returns the words that stand alone in a first cell, unlike the full rows' first cells."""
    if frame.shape[1] < 3:
        return frame.iloc[:0, 0]
    alone = frame.iloc[:, 0][frame.iloc[:, 1:].isna().all(axis=1)].dropna().astype("str")
    if alone.empty:
        return alone
    usual = frame.iloc[:, 0].drop(alone.index).dropna().iloc[:TOP_ROWS].astype("str").str.strip()
    words = alone[alone.map(_is_word)]
    if len(usual) and usual.map(_is_word).mean() < 0.1:
        return words
    if usual.nunique() > max(len(usual) / 10, 10) and not usual.str.contains(" ").any():
        return words[words.str.strip().str.contains(" ")]  # among ids
    return words.iloc[:0]


def _footer(frame: pd.DataFrame) -> str | None:
    """Returns the label of the last row if that row is a total or a footnote."""
    cells = [cell.strip() for cell in frame.iloc[-1].astype("str").fillna("")]
    label = next(filter(None, cells), "")
    if re.fullmatch(_TOTAL, label) and _adds_up(frame):
        return label
    spaces = frame.iloc[-50:-1, 0].astype("str").fillna("").str.count(" ").min()
    alone = len(cells) > 2 and cells[0] and not any(cells[1:])
    is_remark = label.startswith("#") or (" " in label and spaces == 0)
    return label if alone and is_remark else None


def _adds_up(frame: pd.DataFrame) -> bool:
    """Tells a line of totals from a firm called Total: it has gaps, or is the sum of all above."""
    last = frame.iloc[-1]
    numbers = frame.iloc[-_LAST_ROWS:].astype("str").apply(pd.to_numeric, errors="coerce")
    gaps = (last.isna() | (last == "")) & frame.iloc[-_LAST_ROWS:-1].notna().all()
    closing, above = numbers.iloc[-1], numbers.iloc[:-1]
    sums = (closing >= above.sum() * 0.999) & (closing > above.max())
    return bool(gaps.any() or sums.any())
