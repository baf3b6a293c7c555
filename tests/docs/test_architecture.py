"""The page on the architecture names files and folders that exist, in the order of the layers."""

import re
import tomllib

from helpers import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")


def test_each_named_file_exists():
    named = re.findall(r"`([\w/]+\.py)`", PAGE)
    places = [ROOT, ROOT / "credit_bench"]
    assert len(named) > 20
    assert [name for name in named if not any((each / name).exists() for each in places)] == []


def test_the_table_has_every_folder_in_the_order_that_imports_are_held_to():
    listed = re.findall(r"(?m)^\| `(\w+)` \|", PAGE)
    folders = {path.parent.name for path in ROOT.glob("credit_bench/*/__init__.py")}
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    held = [name for layer in layers for name in layer.split(" | ") if name in folders]
    assert listed == held and set(listed) == folders
