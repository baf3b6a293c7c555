"""Stores fitted members as bytes. Boosters keep their native format, inside a skops archive."""

import atexit
import io
import json
import os
import pickle
import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import invalidate_caches, metadata
from pathlib import Path
from typing import Any

from credit_bench.errors import InputError, ModelRefusedError, listing

_TRUSTED = (
    "credit_bench.features.",
    "credit_bench.learners.",
    "credit_bench.models.",
    "sklearn.",
    "numpy.dtype",
)
_installed: dict[str, str] = {}
_lock = threading.Lock()
_DISTRIBUTIONS = {
    "sklearn": ["scikit-learn"],
    "xgboost": ["xgboost-cpu", "xgboost"],
    "yaml": ["pyyaml"],
    "imblearn": ["imbalanced-learn"],
}


def require_permission(stored_as: Iterable[str]) -> None:
    """Obeys MLflow's two switches, since we load models without MLflow.

    The first holds for every model, as in MLflow: even skops builds the types that a model names.
    """
    switches = ["MLFLOW_ALLOW_MODEL_CODE_EXECUTION"]
    if "pickle" in stored_as:
        switches.append("MLFLOW_ALLOW_PICKLE_DESERIALIZATION")
    for switch in switches:
        value = os.environ.get(switch, "true")
        if value.lower() not in ("true", "1"):
            raise ModelRefusedError(
                f"The model was not loaded, because that can run code that is stored with it, and "
                f"{switch} is '{value}'. If you trust its source, set that variable to true."
            )


def install_sources(sources: dict[str, str]) -> None:
    """Makes the Python files that came with a card importable here, on whatever machine this is."""
    with _lock:
        fresh = {name: text for name, text in sources.items() if _installed.get(name) != text}
        if not fresh:
            return
        folder = tempfile.mkdtemp(prefix="credit-bench-plugin-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, text in fresh.items():
            if not name.isidentifier():
                raise InputError(
                    f"'{name}' is not the name of a Python module. Rename the plugin's file."
                )
            Path(folder, f"{name}.py").write_text(text, "utf-8")
            if name in _installed:
                sys.modules.pop(name, None)
        sys.path.insert(0, folder)
        invalidate_caches()
        _installed.update(fresh)


def dump_members(members: list[Any], probe: Any, modules: list[str]) -> tuple[str, bytes]:
    """Returns the name of a format, and the members as bytes in it.

    Pickle is the fallback for a plugin that skops cannot bring back unchanged.
    """
    import skops.io

    try:
        content = skops.io.dumps(members, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
        homes = [type(member.estimator).__module__ for member in members]
        is_ours = all(home.startswith("credit_bench.") for home in homes)
        if is_ours or _restores(members[0], content, probe, modules):
            return "skops", content
    except Exception:  # skops refuses closures, compiled handles and the like, each in its own way
        pass
    import cloudpickle

    return "pickle", cloudpickle.dumps(members)


def _restores(member: Any, content: bytes, probe: Any, modules: list[str]) -> bool:
    package = type(member.estimator).__module__.split(".")[0]
    restored = load_members("skops", content, [package, *modules[1:]], {})[0]
    gap = abs(restored.predict(probe) - member.predict(probe))
    return bool((gap < 1e-12).all())


def load_members(
    kind: str, content: bytes, plugins: Iterable[str], moved: Mapping[str, str]
) -> list[Any]:
    """Loads members. `moved` gives the present module of each class with an older address."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            return super().find_class(moved.get(f"{module}.{name}", module), name)

    if kind == "pickle":
        return Unpickler(io.BytesIO(content)).load()
    import skops.io

    found = skops.io.get_untrusted_types(data=content)
    if moved.keys() & found:
        content = _readdressed(content, moved)
        found = skops.io.get_untrusted_types(data=content)
    trusted = (*_TRUSTED, *(f"{name}." for name in plugins))
    if strangers := [name for name in found if not name.startswith(trusted)]:
        raise InputError(
            f"The model holds types that it should not ({listing(strangers)}), so it was not "
            "loaded."
        )
    return skops.io.loads(content, trusted=found)


def _readdressed(content: bytes, moved: Mapping[str, str]) -> bytes:
    """Copies a skops archive with the present addresses, since skops has no hook for them."""

    def readdress(node: dict[str, Any]) -> dict[str, Any]:
        if module := moved.get(f"{node.get('__module__')}.{node.get('__class__')}"):
            node["__module__"] = module
        return node

    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            entry = old.read(name)
            if name == "schema.json":
                entry = json.dumps(json.loads(entry, object_hook=readdress)).encode()
            new.writestr(name, entry)
    return copy.getvalue()


def requirements(modules: Iterable[str]) -> list[str]:
    """Gives pins for the installed packages that provide these modules."""
    pins = []
    for module in sorted(set(modules) - {"credit_bench"}):
        pin = _pin(_DISTRIBUTIONS.get(module, [module]))
        if pin is None:  # this reads every installed package, which is slow
            pin = _pin(metadata.packages_distributions().get(module, []))
        if pin and module == "xgboost":
            # Its small build has no macOS wheel, and a model may be loaded on any system.
            _, version = pin.split("==")
            pins.append(f'xgboost-cpu=={version}; sys_platform != "darwin"')
            pins.append(f'xgboost=={version}; sys_platform == "darwin"')
        elif pin:
            pins.append(pin)
    return pins


def _pin(candidates: list[str]) -> str | None:
    for name in candidates:
        with suppress(metadata.PackageNotFoundError):
            return f"{name}=={metadata.version(name)}"
    return None
