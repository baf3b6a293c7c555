"""Each library's trees in one form: a table of nodes per tree, with the root first."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from credit_bench.catalog.boosters import CatBoost, LightGBM, XGBoost
from credit_bench.models.protocols import MadeOfTrees

# Rows at or below SPLIT go LEFT, which is 0 in a leaf. COVER is the training weight that reached
# the node.
FEATURE, SPLIT, LEFT, RIGHT, MISSING_LEFT, VALUE, COVER = range(7)
_AVERAGED_TREES = (
    "DecisionTreeClassifier",
    "RandomForestClassifier",
    "ExtraTreesClassifier",
    "BalancedRandomForestClassifier",
)


def trees_of(estimator: Any) -> list[np.ndarray] | None:
    """Their leaves add up to the model's margin or probability, short of a constant."""
    if isinstance(estimator, XGBoost):
        return [_from_xgboost(tree) for tree in estimator.trees()]
    if isinstance(estimator, LightGBM):
        return [_from_lightgbm(tree) for tree in estimator.trees()]
    if isinstance(estimator, CatBoost):
        model = estimator.as_json()
        return [_from_catboost(tree, model) for tree in model["oblivious_trees"]]
    if isinstance(estimator, MadeOfTrees):
        return [_from_own(nodes) for nodes in estimator.node_tables()]
    if type(estimator).__name__ in _AVERAGED_TREES:
        members = getattr(estimator, "estimators_", [estimator])
        return [_from_scikit_learn(member.tree_, len(members)) for member in members]
    return None


def _from_xgboost(tree: dict[str, Any]) -> np.ndarray:
    # A leaf's value is stored here too.
    conditions = np.array(tree["split_conditions"], np.float32).astype(float)
    below = np.nextafter(conditions, -np.inf)  # XGBoost goes left when strictly below
    children = np.maximum([tree["left_children"], tree["right_children"]], 0)
    return np.column_stack(
        [
            tree["split_indices"],
            below,
            *children,
            tree["default_left"],
            conditions,
            tree["sum_hessian"],
        ]
    )


def _from_lightgbm(root: dict[str, Any]) -> np.ndarray:
    queue = [root]

    def lines() -> Iterator[list[float]]:
        for node in queue:
            if "leaf_value" in node:
                yield [0, 0, 0, 0, 0, node["leaf_value"], node.get("leaf_count", 1)]
                continue
            queue.extend([node["left_child"], node["right_child"]])
            # Where training saw no blank, LightGBM reads one as zero.
            if node["missing_type"] == "NaN":
                missing_left = node["default_left"]
            else:
                missing_left = node["threshold"] >= 0
            yield [
                node["split_feature"],
                node["threshold"],
                len(queue) - 2,
                len(queue) - 1,
                missing_left,
                0,
                node["internal_count"],
            ]

    return np.array(list(lines()), float)


def _from_catboost(tree: dict[str, Any], model: dict[str, Any]) -> np.ndarray:
    """A symmetric tree asks one question per level, and the first split is a leaf's lowest bit."""
    features = {each["feature_index"]: each for each in model["features_info"]["float_features"]}
    scale, _ = model["scale_and_bias"]
    nodes: list[list[float]] = []
    for level, split in enumerate(reversed(tree["splits"] or [])):
        feature = features[split["float_feature_index"]]
        missing_left = feature["nan_value_treatment"] != "AsTrue"
        border = float(np.float32(split["border"]))
        for _ in range(2**level):
            left = 2 * len(nodes) + 1
            nodes.append(
                [feature["flat_feature_index"], border, left, left + 1, missing_left, 0, 0]
            )
    leaves = zip(tree["leaf_values"], tree["leaf_weights"], strict=True)
    nodes += [[0, 0, 0, 0, 0, scale * value, weight] for value, weight in leaves]
    return np.array(nodes, float)


def _from_own(nodes: np.ndarray) -> np.ndarray:
    feature, split, left, value, cover = nodes.T
    return np.column_stack([feature, split, left, left + 1, np.ones(len(left)), value, cover])


def _from_scikit_learn(tree: Any, among: int) -> np.ndarray:
    children = np.maximum([tree.children_left, tree.children_right], 0)
    share = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1) / among
    return np.column_stack(
        [
            tree.feature.clip(0),
            tree.threshold,
            *children,
            tree.missing_go_to_left,
            share,
            tree.weighted_n_node_samples,
        ]
    )
