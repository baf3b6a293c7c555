"""Fits XGBoost's estimators, and reads their trees."""

import json
from functools import cached_property
from typing import Any

import numpy as np

from credit_bench.errors import InputError
from credit_bench.learners.base import Booster, Link, Watch, as_loss, patience_of


class XGBoost(Booster):
    """Holds a booster in XGBoost's binary JSON."""

    library = "xgboost"
    name = "XGBoost"
    classes = {"xgboost": ["XGBClassifier", "XGBRegressor"]}
    watch_auc = {"eval_metric": "auc"}

    @classmethod
    def train(
        cls,
        estimator: Any,
        x: np.ndarray,
        y: np.ndarray,
        arguments: dict[str, Any],
        watch: Watch | None = None,
        rounds: int | None = None,
    ) -> tuple[Booster, np.ndarray | None]:
        if estimator.missing is not None and not np.isnan(estimator.missing):
            raise InputError(
                "XGBoost does not store its parameter 'missing' with the model, so scoring would "
                f"differ from training. Remove it, and use --missing {estimator.missing:g}."
            )
        estimator.set_params(n_jobs=1, n_estimators=rounds or estimator.n_estimators)
        estimator.set_params(early_stopping_rounds=patience_of(estimator) if watch else None)
        watched: dict[str, Any] = {}
        if watch:
            watched = {"eval_set": [(watch.x, watch.y)], "sample_weight_eval_set": [watch.weights]}
        fitted = estimator.fit(x, y, verbose=False, **arguments, **watched).get_booster()
        # It only warns of a misspelt parameter, and in some threads only on the terminal.
        extra = getattr(estimator, "kwargs", None) or {}
        if unknown := [name for name in extra if f'"{name}"' not in fitted.save_config()]:
            raise InputError(
                f"XGBoost has no parameter '{unknown[0]}'. Correct the model's params."
            )
        curve = None
        if watch:
            *_, values = estimator.evals_result()["validation_0"].values()  # it stops by the last
            curve = as_loss(values, higher_is_better=values[fitted.best_iteration] > min(values))
        return cls(bytes(fitted.save_raw("ubj")), fitted.num_boosted_rounds()), curve

    @cached_property
    def model(self) -> Any:
        import xgboost

        return xgboost.Booster({"nthread": 1}, model_file=bytearray(self.native))[: self.rounds]

    def _predict(self, x: np.ndarray) -> np.ndarray:
        return self.model.inplace_predict(np.ascontiguousarray(x))

    @cached_property
    def is_plain(self) -> bool:
        config = json.loads(self.model.save_config())
        return config["learner"]["gradient_booster"]["name"] == "gbtree" and self.link != "other"

    @cached_property
    def link(self) -> Link:
        match json.loads(self.model.save_config())["learner"]["objective"]["name"]:
            case "count:poisson" | "reg:gamma" | "reg:tweedie" | "survival:cox":
                return "log"
            case "reg:logistic" | "binary:logistic":
                return "logit"
            case "binary:hinge":
                return "other"
        return "identity"

    @property
    def feature_importances_(self) -> np.ndarray:
        gains = self.model.get_score(importance_type="total_gain")
        return np.array([gains.get(f"f{j}", 0.0) for j in range(self.model.num_features())])

    def trees_by_class(self) -> list[list[np.ndarray]] | None:
        if not self.is_plain:
            return None
        model = self._as_json()
        classes = model["tree_info"]
        if not any(classes):  # each leaf holds a value for every class
            return None
        by_class: list[list[np.ndarray]] = [[] for _ in set(classes)]
        for number, tree in zip(classes, model["trees"], strict=True):
            by_class[number].append(_from_xgboost(tree))
        return by_class

    def _trees(self) -> list[np.ndarray]:
        return [_from_xgboost(tree) for tree in self._as_json()["trees"]]

    def _as_json(self) -> dict[str, Any]:
        return json.loads(self.model.save_raw("json"))["learner"]["gradient_booster"]["model"]


def _from_xgboost(tree: dict[str, Any]) -> np.ndarray:
    # A leaf's value is stored here too.
    conditions = np.array(tree["split_conditions"], np.float32).astype(float)
    below = np.nextafter(conditions, -np.inf)  # XGBoost goes left when strictly below
    children = np.maximum([tree["left_children"], tree["right_children"]], 0)
    features, missing_left = tree["split_indices"], tree["default_left"]
    cover = tree["sum_hessian"]
    return np.column_stack([features, below, *children, missing_left, conditions, cover])
