"""Give a model a new level and scale."""

import os
import warnings
from typing import Any

from credit_bench.api.tables import Data


def calibrate(
    model: str | os.PathLike[str], data: Data | None = None, **settings: Any
) -> dict[str, Any]:
    """Register a model again, with a new level, scale, floor or margins.

    No model is fitted, and no two borrowers change their order.

    Parameters
    ----------
    model : str or path
        Such as `models:/firms@champion`.
    data : table or path, optional
        Rows that are new to the model. By default its out-of-fold scores.
    **settings
        The flags of `credit-bench calibrate`, such as `long_run_rate`, `scale`, `master_scale`,
        `floor`, `margin`, `confidence`, `since` and `confirm`.

    Returns
    -------
    dict
        What `credit-bench calibrate --json` prints, with `version`, `uri`, `alias` and `grades`.

    Examples
    --------
    >>> credit_bench.calibrate("models:/firms@champion", scale=7)["grades"]  # doctest: +SKIP
    """
    from credit_bench.commands.calibrate import calibrate_model
    from credit_bench.config.loading import load_calibrate

    outcome = calibrate_model(data, load_calibrate(settings | {"model": model}))
    for warning in outcome["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return outcome
