"""Which cards can be written as SQL."""

from typing import Any

_ESTIMATORS = {
    "ScorecardClassifier",
    "LogitClassifier",
    "LogisticRegression",
    "XGBClassifier",
    "LGBMClassifier",
    "CatBoostClassifier",
}
FAMILIES = "the scorecard, logits, XGBoost, LightGBM, CatBoost, rcs_xgb and blends of these"


def is_exportable(card: dict[str, Any]) -> bool:
    """`card` is as a run stores it. A blend depends on its models, and is not."""
    estimator = card.get("estimator", "").replace(":", ".").rsplit(".", 1)[-1]
    if card.get("pairs"):
        return False
    if card.get("prepare") == "frame" and estimator != "ScorecardClassifier":
        return False
    if estimator == "RCSClassifier":
        return card.get("params", {}).get("learner", "xgb") == "xgb"
    return estimator in _ESTIMATORS
