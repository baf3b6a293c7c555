"""Builds the objects that a card or an experiment describes as `{class: ..., params: {...}}`."""

import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from credit_bench.errors import InputError, describe, suggest

CLASS_NAME = r"[\w.]+[.:]\w+"


def is_description(value: object) -> bool:
    if not isinstance(value, dict) or not set(value) <= {"class", "params"}:
        return False
    return bool(re.fullmatch(CLASS_NAME, str(value.get("class"))))


def class_of(path: str) -> Any:
    """Imports the class that a dotted path names."""
    module_name, name = re.split(r"[.:](?=\w+$)", path)
    try:
        module = import_module(module_name)
    except ImportError as error:
        raise InputError(
            f"Cannot import '{path}' ({describe(error)}). Check its name, or install it."
        ) from None
    if not hasattr(module, name):
        known = [each for each in dir(module) if each[0].isupper()]
        raise InputError(f"'{module_name}' has no '{name}'. {suggest(name, known)}")
    return getattr(module, name)


def build_object(value: Any) -> Any:
    """Returns the value, with every description in it built."""
    if is_description(value):
        if not isinstance(class_of(value["class"]), type):
            raise InputError(
                f"'{value['class']}' is not a class. Name one, such as sklearn.decomposition.PCA."
            )
        return construct(value["class"], value.get("params") or {})
    if isinstance(value, dict):
        return {key: build_object(item) for key, item in value.items()}
    if isinstance(value, list):
        return [build_object(item) for item in value]
    return value


def construct(path: str, params: dict[str, Any]) -> Any:
    """Calls a class with its params. A pipeline's `steps` may map each name to its step."""
    factory = class_of(path)
    arguments = {key: build_object(value) for key, value in params.items()}
    if path.endswith("Pipeline") and "steps" in arguments:
        steps = arguments["steps"]
        if isinstance(steps, dict):
            steps = steps.items()
        arguments["steps"] = [tuple(step) for step in steps]
    try:
        return factory(**arguments)
    except TypeError as error:
        raise InputError(f"Cannot build '{path}' ({error}). Correct its params.") from None


def classes_in(value: Any) -> Iterator[str]:
    """Yields the classes that a value describes, at any depth."""
    if is_description(value):
        yield value["class"]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from classes_in(item)
