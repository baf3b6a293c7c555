"""The estimators that libraries lack. Each follows scikit-learn's interface and works on its own."""

from importlib import import_module
from typing import Any

_HOMES = {
    "AdaBoostClassifier": "_boosting",
    "BGEVAClassifier": "_bgeva",
    "BaggedRiskClassifier": "_risk",
    "FitWarning": "_base",
    "ForestClassifier": "_forest",
    "LDAClassifier": "_lda",
    "LogitClassifier": "_glm",
    "NetworkClassifier": "_networks",
    "OrderedLogitClassifier": "_ordered",
    "ProbitClassifier": "_glm",
    "RCSClassifier": "_rcs",
    "RUSBoostClassifier": "_boosting",
    "SMOTEBoostClassifier": "_boosting",
    "ScorecardClassifier": "_scorecard",
    "class_ratio_study": "_risk",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a logit does not load the tree compiler."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
