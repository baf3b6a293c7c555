"""Tells whether the installed code that a model runs has changed since an earlier fit."""

import hashlib
import sys
from collections.abc import Iterable
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from credit_bench.catalog.cards import IMPORT, OWN_MODULES

_CODE = (".py", EXTENSION_SUFFIXES[0])
_INSTALLED = {"site-packages", "dist-packages"}


def code_hashes(modules: Iterable[str]) -> dict[str, str]:
    """Gives the hash of each top-level module's files, without importing it.

    A version number would not do, since a method that is being written keeps its version. The
    imports of such code are followed. Those of an installed library are not, as they have no end.
    """
    hashes: dict[str, str] = {}
    waiting = set(modules)
    while waiting := waiting - {*hashes, *OWN_MODULES, *sys.stdlib_module_names}:
        module = waiting.pop()
        running = hashlib.sha256()
        for file in _files_of(module):
            content = file.read_bytes()
            running.update(content)
            if file.suffix == ".py" and _INSTALLED.isdisjoint(file.parts):
                waiting.update(IMPORT.findall(content.decode(errors="replace")))
        hashes[module] = running.hexdigest()
    return dict(sorted(hashes.items()))


def _files_of(module: str) -> list[Path]:
    """Gives none for a module that is missing here, as one may be that only a cluster has."""
    try:
        spec = find_spec(module)
    except ValueError:  # it was made in memory, as a notebook's own module is
        return []
    if spec is None:
        return []
    files = [Path(spec.origin or "")]
    for folder in spec.submodule_search_locations or []:
        files += sorted(Path(folder).rglob("*"))
    return [file for file in files if file.name.endswith(_CODE) and file.is_file()]
