"""Writes the manual's tables of settings from their declarations: python docs/settings_tables.py

A table stands between `<!-- settings: CLASS -->` and `<!-- end -->`. A test fails if one is stale.
"""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path

from credit_bench.config import monitoring, settings
from credit_bench.config.fields import declared

_MARKED = re.compile(r"(?s)(<!-- settings: (\w+) -->\n).*?(<!-- end -->)")


def docstrings_in(block: type) -> dict[str, str]:
    """Gives the text that stands under each field of a class, on one line."""
    texts = {}
    for field, text in pairwise(ast.parse(inspect.getsource(block)).body[0].body):
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
            texts[field.target.id] = " ".join(text.value.value.split())
    return texts


def table_of(name: str) -> str:
    """Lists a block's own keys. Sections of an experiment, and inherited keys, have own tables."""
    block = getattr(settings, name, None) or getattr(monitoring, name)
    texts = docstrings_in(block)
    elsewhere = {*settings.Experiment.model_fields, "reading"}
    own = [each for each in declared(block) if each.section not in elsewhere]
    own = [each for each in own if each.key not in block.__base__.model_fields]
    lines = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for each in own:
        star = r" \*" if each.flag and not all(other.flag for other in own) else ""
        default = str(each.default).lower() if isinstance(each.default, str | int | float) else ""
        meaning = " ".join(filter(None, [each.flag and each.flag.help, texts.get(each.key)]))
        assert meaning, f"Give {name}.{each.key} a docstring."
        lines.append(f"| `{each.key}`{star} | {default} | {meaning} |")
    return "\n".join(lines)


def with_tables(page: str) -> str:
    return _MARKED.sub(lambda found: f"{found[1]}\n{table_of(found[2])}\n\n{found[3]}", page)


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
