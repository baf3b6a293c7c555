"""Fits LightGBM's estimators, and reads their trees."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from credit_bench.errors import InputError, suggest
from credit_bench.learners.base import Booster, Link, Watch, patience_of

_MOST_COUNTED_ROWS = 10_000  # each takes 12 bytes per tree
_TREE = re.compile(r"(?ms)^Tree=(\d+)$.*?^shrinkage=")
# It gives each tree's length in bytes. Without that line, LightGBM reads the trees in turn.
_SIZES = re.compile(r"(?m)^tree_sizes=.*\n")


class LightGBM(Booster):
    """Holds a booster in LightGBM's text format."""

    library = "lightgbm"
    name = "LightGBM"
    classes = {"lightgbm": ["LGBMClassifier", "LGBMRegressor"]}
    zero = float(np.float32(1e-35))
    watch_auc = {"metric": "auc"}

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
        _refuse_unknown_params(estimator)
        # Left alone, it picks its histogram layout by timing both, and the sums differ in the last
        # digits. By column is the quicker one for small trees on one thread.
        estimator.set_params(
            n_jobs=1, verbose=-1, force_col_wise=True, n_estimators=rounds or estimator.n_estimators
        )
        stop = [StopLightGBM(patience_of(estimator))] if watch else []
        watched: dict[str, Any] = {}
        if watch:
            watched = {"eval_X": watch.x, "eval_y": watch.y, "eval_sample_weight": [watch.weights]}
        fitted = estimator.fit(x, y, callbacks=stop, **arguments, **watched).booster_
        curve = np.array(stop[0].losses) if watch else None
        text = fitted.model_to_string(num_iteration=-1)
        return cls(text.encode(), fitted.current_iteration()), curve

    def recounted(self, x: np.ndarray, weights: np.ndarray) -> Booster:
        """Returns it with weighted counts, since LightGBM counts a node's rows without weights."""
        step = len(x) // _MOST_COUNTED_ROWS + 1
        leaves = self.model.predict(x[::step], pred_leaf=True, num_threads=1)
        text = with_weighted_counts(self.native.tobytes().decode(), leaves, step * weights[::step])
        return LightGBM(text.encode(), self.rounds)

    @cached_property
    def model(self) -> Any:
        import lightgbm

        return lightgbm.Booster(model_str=self.native.tobytes().decode())

    def _predict(self, x: np.ndarray) -> np.ndarray:
        return self.model.predict(x, num_iteration=self.rounds, num_threads=1)

    @cached_property
    def is_plain(self) -> bool:
        return b"\nis_linear=1" not in self.native.tobytes() and self.link != "other"

    @cached_property
    def link(self) -> Link:
        """Reads the link from its file, which names the objective without aliases, then options."""
        line = re.search(rb"\nobjective=(.*)", self.native.tobytes())
        match line[1].decode().split() if line else []:
            case ["poisson" | "gamma" | "tweedie", *_]:
                return "log"
            case ["cross_entropy"] | ["binary", "sigmoid:1"]:
                return "logit"
            case ["cross_entropy_lambda" | "binary", *_] | [_, "sqrt"]:
                return "other"
        return "identity"

    @property
    def feature_importances_(self) -> np.ndarray:
        return self.model.feature_importance("gain", self.rounds)

    def trees_by_class(self) -> list[list[np.ndarray]] | None:
        trees = self.trees()
        classes = self.model.num_model_per_iteration()
        return [trees[first::classes] for first in range(classes)] if trees else None

    def _trees(self) -> list[np.ndarray]:
        trees = self.model.dump_model(self.rounds)["tree_info"]
        return [_from_lightgbm(tree["tree_structure"]) for tree in trees]


def _refuse_unknown_params(estimator: Any) -> None:
    """Refuses a misspelt parameter, which LightGBM would ignore in silence."""
    import lightgbm

    aliases = lightgbm.basic._ConfigAliases._get_all_param_aliases()
    known = set().union(*aliases.values())
    for name in set(estimator.get_params()) - set(lightgbm.LGBMClassifier().get_params()):
        if name not in known:
            raise InputError(f"LightGBM has no parameter '{name}'. {suggest(name, sorted(known))}")


class StopLightGBM:
    """Stops early, and keeps every round.

    LightGBM's own callback cuts the model back to the round that suits the watched rows best. Those
    rows would then judge a round count that they had chosen.
    """

    def __init__(self, patience: int) -> None:
        self.losses: list[float] = []
        self._patience = patience
        self._best_round = 0

    def __call__(self, state: Any) -> None:
        from lightgbm.callback import EarlyStopException

        _, _, value, higher_is_better = state.evaluation_result_list[-1][:4]
        loss = -value if higher_is_better else value
        self.losses.append(loss)
        if loss < self.losses[self._best_round]:
            self._best_round = state.iteration
        elif state.iteration - self._best_round >= self._patience:
            raise EarlyStopException(state.iteration, state.evaluation_result_list)


def _from_lightgbm(root: dict[str, Any]) -> np.ndarray:
    queue = [root]
    nodes = []
    for node in queue:
        if "leaf_value" in node:
            nodes.append([0, 0, 0, 0, 0, node["leaf_value"], node.get("leaf_count", 1)])
            continue
        left = len(queue)
        queue += [node["left_child"], node["right_child"]]
        feature, split = node["split_feature"], node["threshold"]
        # Where training saw no blank, LightGBM reads one as zero.
        missing_left = node["default_left"] if node["missing_type"] == "NaN" else split >= 0
        nodes.append([feature, split, left, left + 1, missing_left, 0, node["internal_count"]])
    return np.array(nodes, float)


def with_weighted_counts(model: str, leaves: np.ndarray, weights: np.ndarray) -> str:
    """Rewrites the counts in a model's text. `leaves` has each training row's leaf in each tree."""
    unsized = _SIZES.sub("", model)
    return _TREE.sub(lambda tree: _recounted(tree[0], leaves[:, int(tree[1])], weights), unsized)


def _recounted(tree: str, leaf: np.ndarray, weights: np.ndarray) -> str:
    lines = dict(line.split("=", 1) for line in tree.splitlines() if line)
    totals = np.bincount(leaf, weights, int(lines["num_leaves"]))
    leaf_counts = np.maximum(totals.round(), 1).astype(int).tolist()
    children = list(zip(lines["left_child"].split(), lines["right_child"].split(), strict=True))
    node_counts = [0] * len(children)
    # A node comes before its children, and the child -1 is the leaf 0.
    for node in reversed(range(len(children))):
        for child in map(int, children[node]):
            node_counts[node] += leaf_counts[-child - 1] if child < 0 else node_counts[child]
    lines["leaf_count"] = " ".join(map(str, leaf_counts))
    lines["internal_count"] = " ".join(map(str, node_counts))
    return "\n".join(f"{key}={value}" for key, value in lines.items())
