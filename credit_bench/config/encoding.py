"""The encoding of a table, an experiment file or a modeller's notes, as chardet finds it."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

_SAMPLE = 500_000  # bytes of lines that the encoding is told from


def encoding_of(blocks: Iterable[bytes]) -> str | None:
    """Gives the Python codec for a file's blocks of bytes, or None if they are no text."""
    sample = _telling_part(iter(blocks))
    if not sample:
        return "utf-8"
    import chardet  # only here, since a stored model is served without it

    found = chardet.detect(
        sample,
        max_bytes=len(sample),
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        prefer_superset=True,
        compat_names=False,
    )
    return found["encoding"]


def _telling_part(blocks: Iterator[bytes]) -> bytes:
    """Gives the words that hold more than ASCII, each once.

    chardet knows prose. Among the numbers and repeats of a table, it takes German for Thai.
    """
    first = next(blocks, b"")
    if re.match(rb"\xff\xfe|\xfe\xff|[^\r\n\x00]*\x00", first):
        return first  # text with two or four bytes to each letter cannot be cut at single bytes
    words: dict[bytes, None] = {}
    size = 0
    for line in _accented_lines(chain([first], blocks)):
        words |= dict.fromkeys(re.split(rb'[\x00-\x20",;]+', line))
        size += len(line)
        if size > _SAMPLE:
            break
    return b"".join(word + b" " for word in words if not word.isascii())


def _accented_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    unfinished = b""
    for block in blocks:
        if block.isascii() and unfinished.isascii():
            continue
        # A block may end in the middle of a letter.
        *lines, unfinished = (unfinished + block).splitlines(keepends=True)
        yield from (line for line in lines if not line.isascii())
    yield unfinished
