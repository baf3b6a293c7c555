"""Provides the estimators that libraries lack.

Each follows scikit-learn's interface and works on its own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "AdaBoostClassifier",
    "BGEVAClassifier",
    "BaggedRiskClassifier",
    "FitWarning",
    "ForestClassifier",
    "ForestRegressor",
    "FractionalLogitRegressor",
    "LDAClassifier",
    "LeastSquaresRegressor",
    "LogitClassifier",
    "MeanRegressor",
    "NetworkClassifier",
    "OrderedLogitClassifier",
    "ProbitClassifier",
    "RCSClassifier",
    "RUSBoostClassifier",
    "SMOTEBoostClassifier",
    "ScorecardClassifier",
    "TobitRegressor",
    "TwoStageRegressor",
    "class_ratio_study",
]

# The modules that define those names. The quickest to import come first.
_MODULES = ["_glm", "_rates", "_lda", "_ordered", "_scorecard"]
_MODULES += ["_forest", "_risk", "_boosting", "_rcs", "_bgeva"]

if TYPE_CHECKING:
    from credit_bench.models._base import FitWarning
    from credit_bench.models._bgeva import BGEVAClassifier
    from credit_bench.models._boosting import (
        AdaBoostClassifier,
        RUSBoostClassifier,
        SMOTEBoostClassifier,
    )
    from credit_bench.models._forest import ForestClassifier, ForestRegressor
    from credit_bench.models._glm import LogitClassifier, ProbitClassifier
    from credit_bench.models._lda import LDAClassifier
    from credit_bench.models._networks import NetworkClassifier
    from credit_bench.models._ordered import OrderedLogitClassifier
    from credit_bench.models._rates import (
        FractionalLogitRegressor,
        LeastSquaresRegressor,
        MeanRegressor,
        TobitRegressor,
        TwoStageRegressor,
    )
    from credit_bench.models._rcs import RCSClassifier
    from credit_bench.models._risk import BaggedRiskClassifier, class_ratio_study
    from credit_bench.models._scorecard import ScorecardClassifier
else:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `protocols` can be read without loading scikit-learn."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
