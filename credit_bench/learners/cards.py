"""Reads the YAML cards that describe models, and hashes the installed code that they run."""

import hashlib
import re
import sys
from collections.abc import Iterable
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from credit_bench.config.fields import Settings, Text, Texts
from credit_bench.config.kinds import KINDS
from credit_bench.config.loading import bundled, read_yaml, validated
from credit_bench.config.objects import class_of, classes_in
from credit_bench.config.settings import Dimension
from credit_bench.errors import FORMAT, InputError, describe

PLUGIN_GROUP = "credit_bench.models"
OWN_MODULES = {"blend", "credit_bench", "sklearn", "xgboost", "lightgbm", "catboost"}
IMPORT = re.compile(r"(?m)^\s*(?:from|import)\s+(\w+)")
_CODE = (".py", EXTENSION_SUFFIXES[0])
_INSTALLED = {"site-packages", "dist-packages"}


class Card(Settings):
    """Describes one model: its estimator, the columns that it wants, and the settings to search."""

    format: int = FORMAT
    name: Text = Field(min_length=1, max_length=100)
    summary: str = ""
    estimator: str = Field(pattern=r"^([\w.]+[.:]\w+|blend)$")
    prepare: Literal["linear", "trees", "dense", "frame"] = "linear"
    weights: Literal["class_ratio"] | None = None
    params: dict[str, Any] = {}
    search: dict[str, Dimension] = {}
    early_stopping: bool = False
    thin: bool = False
    two_stage: bool = False
    final: Literal["refit", "mean"] = "refit"
    monotone: str | None = None
    scorecard: bool = False
    pairs: int = Field(0, ge=0)
    # Per kind of outcome, whether the card suits it, or the keys that differ there.
    defaults: bool = True
    grades: bool | dict[str, Any] = False
    loss_rate: bool | dict[str, Any] = False
    lifetime: bool | dict[str, Any] = True  # unless it cannot be: see `_suits_lifetime`
    needs: Texts = []
    extra: str | None = None
    complexity: float = 5
    cost: float = Field(10, gt=0)
    standard: bool = False
    readable: bool = False
    sets: Texts = []  # names under which --models finds it together with others
    ignore_warnings: Texts = []
    # The Python files beside a user's card, which travel with it.
    sources: dict[str, str] = Field({}, exclude=True)

    @model_validator(mode="after")
    def _pairs_suit_it(self) -> Self:
        if self.pairs and (self.prepare != "trees" or self.grades):
            raise ValueError("'pairs' needs 'prepare: trees', and does not suit grades")
        return self

    @model_validator(mode="after")
    def _suits_lifetime(self) -> Self:
        """Rules out lifetime PDs for a card without defaults, or with the costs of one flag."""
        if not self.defaults or self.two_stage:
            self.lifetime = False
        return self

    @model_validator(mode="after")
    def _thinning_suits_it(self) -> Self:
        is_booster = self.early_stopping and self.prepare == "trees"
        if self.thin and (self.two_stage or not is_booster):
            raise ValueError(
                "'thin' needs 'early_stopping: true' and 'prepare: trees', and does not suit "
                "'two_stage'"
            )
        return self

    @property
    def is_blend(self) -> bool:
        return self.estimator == "blend"

    @property
    def modules(self) -> list[str]:
        """Lists the top-level modules of its estimator, and of the classes among its params."""
        return [re.split("[.:]", path)[0] for path in [self.estimator, *classes_in(self.params)]]

    @property
    def is_own_code(self) -> bool:
        """Tells whether it runs only the libraries that credit-bench is built on."""
        return not self.needs and set(self.modules) <= OWN_MODULES

    @property
    def imported(self) -> list[str]:
        """Lists the top-level modules that its own Python files import."""
        return [name for text in self.sources.values() for name in IMPORT.findall(text)]

    @property
    def unavailable(self) -> str | None:
        """Gives the command that installs what it lacks, or None if it lacks nothing."""
        absent = [module for module in self.needs if find_spec(module.split(".")[0]) is None]
        if not absent:
            return None
        return f"pip install '.[{self.extra}]'" if self.extra else f"pip install {' '.join(absent)}"

    def listed(self) -> dict[str, Any]:
        """Gives what `models --json` shows."""
        keys = {"name", "summary", "estimator", "standard", "needs", "params"}
        search = {
            name: dimension.model_dump(exclude_defaults=True)
            for name, dimension in self.search.items()
        }
        suits = {kind.key: bool(getattr(self, kind.key)) for kind in KINDS.values()}
        state = {"available": not self.unavailable, "install": self.unavailable}
        return self.model_dump(include=keys) | {"search": search} | suits | state


def merged(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Lays changes over a card. `params` and `search` merge by key, unless the estimator changes.

    A classifier's own regressor, such as LGBMRegressor, does not count as another.
    """
    result = values | changes
    own = values.get("estimator", "")
    is_own_regressor = changes.get("estimator") == own.replace("Classifier", "Regressor") != own
    if "estimator" not in changes or is_own_regressor:
        for key in ("params", "search"):
            if key in changes:
                result[key] = values.get(key, {}) | changes[key]
    return result


def read_cards(path: Path) -> list[Card]:
    """Reads one card, or a family: each of its `variants`, alone and with its `suffixes`."""
    values = read_yaml(path)
    variants = _changes_by_name(values.pop("variants", None) or {}, path)
    suffixes = _changes_by_name(values.pop("suffixes", None) or {}, path)
    plain = [merged(values, {"name": name} | changes) for name, changes in variants.items()]
    plain = plain or [values]
    suffixed = [_with_suffix(each, *suffix) for suffix in suffixes.items() for each in plain]
    cards = [validated(Card, each, f"In the card '{path}'") for each in plain + suffixed]
    for card in cards:
        for module in card.modules:
            _add_sources(path.parent, module, card.sources)
    return cards


def _changes_by_name(table: Any, path: Path) -> dict[str, dict[str, Any]]:
    if not isinstance(table, dict) or not all(isinstance(each, dict) for each in table.values()):
        raise InputError(
            f"In '{path}': variants and suffixes map each name to the keys that differ."
        )
    return table


def _with_suffix(values: dict[str, Any], suffix: str, changes: dict[str, Any]) -> dict[str, Any]:
    name = f"{values.get('name')}{suffix}"
    summary = values.get("summary", "") + changes.get("summary", "")
    return merged(values, changes | {"name": name, "summary": summary})


def _add_sources(folder: Path, module: str, found: dict[str, str]) -> None:
    """Adds a module's text to `found`, and that of the neighbours that it imports."""
    if module not in found and (folder / f"{module}.py").is_file():
        found[module] = (folder / f"{module}.py").read_text("utf-8")
        for imported in IMPORT.findall(found[module]):
            _add_sources(folder, imported, found)


def read_folder(folder: Path) -> list[Card]:
    files = sorted(path for path in folder.glob("*") if path.suffix.lower() in (".yaml", ".yml"))
    if not files and not folder.is_file():
        raise InputError(
            f"There are no model cards in '{folder}'. Name a folder that holds .yaml cards."
        )
    return [card for path in files or [folder] for card in read_cards(path)]


def _plugin_folders() -> list[Path]:
    """Lists the folders of installed plugins, each named as a package, a path or a function."""
    folders = []
    for point in sorted(entry_points(group=PLUGIN_GROUP), key=lambda point: point.name):
        try:
            target = point.load()
            if callable(target):
                target = target()
            if hasattr(target, "__path__"):
                target = next(iter(target.__path__))
            folders.append(Path(target))
        except Exception as error:
            raise InputError(
                f"The plugin '{point.name}' does not load ({describe(error)}). Fix or uninstall it."
            ) from None
    return folders


def _is_regressor(card: Card) -> bool:
    """Tells that by its name, as no plugin is imported here, or by its class in scikit-learn."""
    if card.estimator.endswith(("Regressor", "Classifier")) or card.modules[0] != "sklearn":
        return card.estimator.endswith("Regressor")
    from sklearn.base import RegressorMixin

    try:
        return issubclass(class_of(card.estimator), RegressorMixin)
    except Exception:  # its first fit tells what is wrong with it
        return False


def load_registry(folders: list[str]) -> dict[str, Card]:
    """Reads our cards, the plugins' and then the user's, which join the standard set."""
    registry: dict[str, Card] = {}
    ours = bundled("registry")
    for folder in [ours, *_plugin_folders(), *map(Path, folders)]:
        for card in read_folder(folder):
            if card.name in registry or card.name in ("all", "incumbent"):
                raise InputError(
                    f"The card name '{card.name}' in '{folder}' is taken. Give the card another "
                    "name."
                )
            names_outcomes = folder == ours or {"defaults", "loss_rate"} & card.model_fields_set
            if not names_outcomes and _is_regressor(card):
                card.defaults, card.lifetime, card.loss_rate = False, False, True
            if str(folder) in folders and "standard" not in card.model_fields_set:
                card.standard = True
            registry[card.name] = card
    return registry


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
    """Lists a module's code files. One that is missing here, as a cluster's may be, has none."""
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
