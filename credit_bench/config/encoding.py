"""Asks chardet for the encoding of a table, an experiment file or a modeller's notes."""

import re
from collections.abc import Iterable


def encoding_of(blocks: Iterable[bytes]) -> str | None:
    """Returns the Python codec for a file's blocks of bytes, or None if they are no text."""
    import chardet  # only here, since a stored model is served without it

    # chardet knows prose. Among the numbers and repeats of a table it takes Czech for Thai, so it
    # is shown each word that is not plain ASCII, once.
    block = next((block for block in blocks if not block.isascii()), b"")
    words = dict.fromkeys(re.findall(rb"[^ ]+ ?", re.sub(rb'[\s",;]', b" ", block)))
    found = chardet.detect(
        b"".join(word for word in words if re.search(rb"[\x00\x80-\xff]", word)),
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        prefer_superset=True,
        compat_names=False,
    )
    return found["encoding"]
