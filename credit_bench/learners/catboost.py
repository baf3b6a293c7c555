"""Fits CatBoost's estimators, and reads their trees."""

import json
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from credit_bench.learners.base import Booster, Link, Watch, as_loss, patience_of


class CatBoost(Booster):
    """Holds a booster in CatBoost's binary format."""

    library = "catboost"
    name = "CatBoost"
    classes = {"catboost": ["CatBoostClassifier", "CatBoostRegressor"]}
    watch_auc = {"eval_metric": "AUC:use_weights=true"}
    # Stored with the booster and not read from its file, since a stored calibration suits only the
    # scale that it was fitted on.
    is_logarithmic = False

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"is_logarithmic": self.is_logarithmic}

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
        import catboost

        weights = arguments.get("sample_weight")
        estimator.set_params(thread_count=1, allow_writing_files=False)
        if rounds:
            estimator.set_params(iterations=rounds)
        constraints = estimator.get_param("monotone_constraints")
        if isinstance(constraints, tuple):  # it refuses the tuple that XGBoost needs
            estimator.set_params(monotone_constraints=list(constraints))
        if weights is None and "use_weights" in str(estimator.get_param("eval_metric")):
            weights = np.ones(len(y))  # without any, it refuses that option
        stop = {}
        if watch:
            watched = catboost.Pool(watch.x, watch.y, weight=watch.weights, thread_count=1)
            stop = {"eval_set": watched, "early_stopping_rounds": patience_of(estimator)}
        estimator.fit(x, y, sample_weight=weights, use_best_model=False, verbose=False, **stop)
        curve = None
        if watch:
            metric = estimator.get_all_params()["eval_metric"]
            values = estimator.get_evals_result()["validation"][metric]
            curve = as_loss(values, catboost.core.is_maximizable_metric(metric))
        with tempfile.TemporaryDirectory() as folder:
            estimator.save_model(f"{folder}/model")
            booster = cls(Path(folder, "model").read_bytes(), estimator.tree_count_)
        loss = estimator.get_all_params()["loss_function"]
        booster.is_logarithmic = loss.startswith(("Poisson", "Tweedie", "LogLinQuantile"))
        return booster, curve

    @classmethod
    def keep_penalty(cls, estimator: Any, mean_weight: float) -> None:
        """Divides the penalty by the rows' mean weight, since CatBoost multiplies it by that."""
        penalty = estimator.get_param("l2_leaf_reg")
        if penalty is not None:
            estimator.set_params(l2_leaf_reg=penalty * (1 / mean_weight))

    @cached_property
    def model(self) -> Any:
        import catboost

        model = catboost.CatBoost().load_model(blob=self.native.tobytes())
        if _is_symmetric(model):  # it can cut no other trees
            model.shrink(self.rounds)
        return model

    @cached_property
    def is_plain(self) -> bool:
        return _is_symmetric(self.model)

    @property
    def link(self) -> Link:
        return "log" if self.is_logarithmic else "identity"

    def _predict(self, x: np.ndarray) -> np.ndarray:
        return self.model.predict(x, "Probability", ntree_end=self.rounds, thread_count=1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        total = self.model.predict(x, "RawFormulaVal", ntree_end=self.rounds, thread_count=1)
        return np.exp(total) if self.is_logarithmic else total

    def shapley_values(self, x: np.ndarray) -> np.ndarray:
        """Returns CatBoost's own values by row and column, or by row, class and column."""
        import catboost

        rows = catboost.Pool(x, thread_count=1)
        return self.model.get_feature_importance(rows, "ShapValues", thread_count=1)[..., :-1]

    @property
    def feature_importances_(self) -> np.ndarray:
        return self.model.get_feature_importance(thread_count=1)

    def _trees(self) -> list[np.ndarray]:
        with tempfile.TemporaryDirectory() as folder:
            self.model.save_model(f"{folder}/model.json", format="json")
            model = json.loads(Path(folder, "model.json").read_bytes())
        return [_from_catboost(tree, model) for tree in model["oblivious_trees"]]


def _is_symmetric(model: Any) -> bool:
    return model.get_all_params()["grow_policy"] == "SymmetricTree"


def _from_catboost(tree: dict[str, Any], model: dict[str, Any]) -> np.ndarray:
    """Reads a tree that asks one question per level. Its first split is a leaf's lowest bit."""
    features = {each["feature_index"]: each for each in model["features_info"]["float_features"]}
    scale, _ = model["scale_and_bias"]
    nodes: list[list[float]] = []
    for level, split in enumerate(reversed(tree["splits"] or [])):
        feature = features[split["float_feature_index"]]
        missing_left = feature["nan_value_treatment"] != "AsTrue"
        column = feature["flat_feature_index"]
        border = float(np.float32(split["border"]))
        for _ in range(2**level):
            left = 2 * len(nodes) + 1
            nodes.append([column, border, left, left + 1, missing_left, 0, 0])
    leaves = zip(tree["leaf_values"], tree["leaf_weights"], strict=True)
    nodes += [[0, 0, 0, 0, 0, scale * value, weight] for value, weight in leaves]
    return np.array(nodes, float)
