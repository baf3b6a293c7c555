"""Reads YAML files into settings, and lays flags over them."""

import os
import re
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from credit_bench.config.encoding import encoding_of
from credit_bench.config.fields import Settings, Topic, declared
from credit_bench.config.monitoring import OF_A_LATER_FILE
from credit_bench.config.settings import Experiment
from credit_bench.config.sources import IN_MEMORY, is_path
from credit_bench.errors import FORMAT, InputError, check_format, suggest

Loaded = TypeVar("Loaded", bound=Settings)
OPENML = "openml:"  # before the number of a public data set, in place of a path
_DEEPEST = 50
_LARGEST = 1_000_000  # items and characters, with each alias written out
_TOO_DEEP = f"nests more than {_DEEPEST} deep, the limit. Remove some levels of lists or keys."
_TAG = "tag:yaml.org,2002:"
_PLAIN_SCALARS = {
    "bool": r"(?i:true|false)",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)",
    "null": r"(~|null|)",
    "merge": "<<",
}


class _Loader(yaml.SafeLoader):
    """Reads YAML as people expect it.

    `no` and `007` are text, `1e-3` is a number, and a repeated key is an error.
    """

    yaml_implicit_resolvers = {
        None: [(_TAG + kind, re.compile(pattern + "$")) for kind, pattern in _PLAIN_SCALARS.items()]
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue  # PyYAML refuses it
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                )
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def bundled(name: str) -> Path:
    """Finds a file or folder that a wheel carries inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / name
    return inside if inside.exists() else package.parent / name


def read_yaml(path: Path) -> dict[str, Any]:
    """Returns the keys of a YAML file in any encoding, or says plainly what is wrong with it."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    encoding = encoding_of([content])
    if encoding is None:
        raise InputError(f"'{path}' is not a YAML file. A table goes after --data.")
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(f"'{path}' is not all in one text encoding. Save it as UTF-8.") from None
    return _parsed(text, path)


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        content = loader.construct_document(_within_limits(root, path)) if root else None
    except RecursionError:
        raise InputError(f"'{path}' {_TOO_DEEP}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"'{path}' is not valid YAML: {error.problem} on line {line}. Correct that line."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"'{path}' is not a YAML file. A table goes after --data.") from None
    if not isinstance(content, dict):
        raise InputError(
            f"'{path}' should hold YAML keys such as 'name:'. A table goes after --data."
        )
    check_format(content.get("format", FORMAT), f"'{path}'")
    return content


def _within_limits(root: yaml.Node, path: Path) -> yaml.Node:
    """Returns the root, unless the file is too large or too deep with its aliases written out.

    Aliases of aliases let a few lines stand for billions of values, or hold themselves.
    """
    level = [root]
    size = 0
    for _ in range(_DEEPEST + 1):
        size += sum(len(node.value) for node in level)
        if size > _LARGEST:
            raise InputError(
                f"'{path}' holds more than {_LARGEST:,} items and characters, the limit, once its "
                "aliases (*name) are written out. Shorten it. A table goes after --data."
            )
        level = [child for node in level for child in _children(node)]
        if not level:
            return root
    raise InputError(f"'{path}' {_TOO_DEEP}")


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def validated(
    model: type[Loaded], values: Mapping[str, Any], where: str, given: Container[str] = ()
) -> Loaded:
    """Builds settings, and turns pydantic's report into one plain message.

    `given` are the keys that came as flags or keywords, which the message then names as such.
    """
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        reason = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("value_error", "missing"):
            reason += f", but it is {first['input']!r:.80}"
        if not reason.endswith((".", "?")):
            reason += "."
        flags = [each for each in declared(model) if each.flag and each.key in given]
        if wrong := next((each for each in flags if each.key in first["loc"][:2]), None):
            where = f"In the setting {wrong.key} ({wrong.as_flag})"
        elif key:
            where += f", under {key}"
        raise InputError(f"{where}: {reason}") from None


def load_experiment(
    path: Path | None, overrides: Mapping[str, Any], stored: Mapping[str, Any] | None = None
) -> Experiment:
    """Lays flags or keywords over the file's settings, or else over the `stored` ones."""
    values = _upgraded(read_yaml(path) if path else stored or {})
    values = _laid_over(values, overrides, _keywords_of_run())
    experiment = validated(
        Experiment, values, f"In '{path}'" if path else "In the settings", overrides
    )
    if "only" in experiment.data.model_fields_set and not experiment.data.only:
        raise InputError(
            "data.only lists no column, so no model would have a feature. List the columns to "
            "use, or remove the key to use all."
        )
    folder = path.parent if path else Path()
    if overrides.get("path") is not None:
        experiment.data.simulate = None
        experiment.data.path = _from_folder(str(overrides["path"]), Path())
    elif experiment.data.path:
        experiment.data.path = locate(experiment.data.path, folder)
    performance = experiment.data.performance
    if isinstance(performance, str) and performance != IN_MEMORY:
        if overrides.get("performance") is not None:
            experiment.data.performance = _from_folder(performance, Path())
        else:
            experiment.data.performance = locate(performance, folder)
    start = Path() if overrides.get("registry") else folder
    experiment.registry = [locate(name, start) for name in experiment.registry]
    if experiment.name is None:
        experiment.name = _name_after(path or experiment.data.path)
    return experiment


def _upgraded(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Takes out of an experiment what earlier formats always stored, though no user said it."""
    version, data = str(values.get("format")), values.get("data")
    if version not in ("1", "2", "3") or not isinstance(data, dict):
        return values
    data = dict(data)
    if data.get("event") == "row":  # today it answers a question
        del data["event"]
    if version != "3" and data.get("only") in (None, []):  # today an empty list is an error
        data.pop("only", None)
    return {**values, "data": data}


def _name_after(source: str | Path | None) -> str:
    if not source:
        return "credit-bench"
    return Path(source).name.lstrip(".").split(".")[0].replace(OPENML, "openml-")


def experiment_or_demo(
    path: Path | None,
    data: object,
    overrides: Mapping[str, Any],
    stored: Mapping[str, Any] | None = None,
) -> Experiment:
    """Returns the experiment for `data`, which is a file's path, a table in memory, or None.

    With neither an experiment nor data, it is the demo.
    """
    if path is None and data is None:
        if overrides.get("target") not in (None, "default"):
            raise InputError("A target was named, but no table. Name the file with --data.")
        path = bundled("experiments/demo.yaml")
    if is_path(data):
        overrides = {**overrides, "path": data}
    experiment = load_experiment(path, overrides, stored)
    if data is not None and not is_path(data):
        experiment.data.path = experiment.data.simulate = None
    return experiment


def load_monitoring(block: type[Loaded], given: Mapping[str, Any]) -> Loaded:
    """Builds the settings of `score`, `backtest` or `calibrate` from flags or keywords."""
    offered = [each for each in declared(block) if each.is_about(Topic.OWN, *OF_A_LATER_FILE)]
    places = {each.key: each.section for each in offered}
    return validated(block, _laid_over({}, given, places), "In the settings", given)


def _keywords_of_run() -> dict[str, str | None]:
    """Gives the section of each flag, and of each key of `data` and `tuning`."""
    places: dict[str, str | None] = dict.fromkeys(Experiment.model_fields)
    for each in declared(Experiment):
        if each.flag or each.section in ("data", "tuning"):
            places[each.key] = each.section
    return places


def _laid_over(
    values: Mapping[str, Any], given: Mapping[str, Any], places: Mapping[str, str | None]
) -> dict[str, Any]:
    """Lays flags or keywords over a file's values. `places` names the section of each."""
    values = dict(values)
    for key, value in given.items():
        if key not in places:
            raise InputError(f"Unknown setting '{key}'. {suggest(key, places)}")
        if value is None:
            continue
        if section := places[key]:
            key, value = section, {key: value}
        if isinstance(values.get(key), dict) and isinstance(value, dict):
            value = values[key] | value
        values[key] = value
    return values


def locate(text: str, folder: Path) -> str:
    """Returns the absolute form of a path in a file of `folder`, with each ${NAME} filled in."""
    for name in re.findall(r"\$\{(\w+)\}", text):
        if not os.environ.get(name):
            raise InputError(
                f"The path '{text}' needs the environment variable {name}. Set it, or give --data."
            )
        variable = "${" + name + "}"
        value = os.environ[name]
        if text.startswith(variable):
            # A relative folder was typed from where the user stands, not from the experiment file.
            value = str(Path(value).expanduser().absolute())
        text = text.replace(variable, value)
    return _from_folder(text, folder)


def _from_folder(text: str, folder: Path) -> str:
    if text.startswith(OPENML):
        return text
    return str((folder / Path(text).expanduser()).absolute())


def dump_experiment(experiment: Experiment) -> str:
    """Returns an experiment as YAML that `load_experiment` reads back."""
    values = experiment.model_dump(exclude_none=True)
    if not experiment.data.only:
        del values["data"]["only"]
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True)
