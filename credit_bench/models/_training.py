"""Trains networks with JAX. Only `fit` imports it, so a fitted network scores with NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

try:
    import jax
    import jax.numpy as jnp
    import optax
except ImportError as error:
    raise ImportError(
        "Networks need the neural extra. In the checkout, run: pip install '.[neural]'"
    ) from error


class Descent(NamedTuple):
    """Says how a network is trained."""

    optimiser: str  # rprop or adam
    epochs: int
    rate: float
    ridge: float
    focus: tuple[float, float] = (0.0, 0.0)  # γ for defaults and for the rest


def train(
    forward: Callable[..., Any],
    start: list[np.ndarray],
    inputs: tuple[np.ndarray, ...],
    y: np.ndarray,
    weights: np.ndarray,
    settings: Descent,
) -> list[np.ndarray]:
    """Descends on the weighted focal loss of all rows, which with no `focus` is the log loss."""
    step = 2 ** max(int(np.log2(len(y))) - 3, 6)

    def padded(rows: np.ndarray) -> np.ndarray:
        # Rows of no weight round the shape up, so that most folds share one compilation.
        empty = np.zeros((-len(y) % step, *rows.shape[1:]), rows.dtype)
        return np.concatenate([rows, empty])

    data = tuple(map(padded, inputs)), padded(y.astype(float)), padded(weights / weights.sum())
    optimiser, *numbers, focus = settings
    fitted = _descend(forward, optimiser, start, data, (*numbers, jnp.asarray(focus)))
    if not all(np.isfinite(part).all() for part in fitted):
        raise ValueError(
            "The network's training diverged. Lower its learning_rate, or raise its ridge."
        )
    return [np.asarray(part, float) for part in fitted]


@partial(jax.jit, static_argnums=(0, 1))
def _descend(forward: Any, name: str, start: Any, data: Any, settings: Any) -> Any:
    inputs, y, weights = data
    epochs, rate, ridge, focus = settings
    optimiser = optax.rprop(rate, max_step_size=1.0) if name == "rprop" else optax.adam(rate)

    def loss(layers: Any) -> Any:
        eta = forward(jnp, layers, *inputs)[0]
        log_p = jax.nn.log_sigmoid(eta)
        log_q = jax.nn.log_sigmoid(-eta)
        of_defaults = y * jnp.exp(focus[0] * log_q) * log_p
        per_row = of_defaults + (1 - y) * jnp.exp(focus[1] * log_p) * log_q
        return ridge * sum((part**2).sum() for part in layers if part.ndim == 2) - weights @ per_row

    def epoch(_: Any, state: Any) -> Any:
        updates, memory = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return optax.apply_updates(state[0], updates), memory

    return jax.lax.fori_loop(0, epochs, epoch, (start, optimiser.init(start)))[0]
