"""Simulates a panel of firm-years, with about 2% defaults."""

import numpy as np
import pandas as pd
from scipy.special import expit

_SECTOR_RISK = {
    "Construction": 0.6,
    "Manufacturing": 0.0,
    "Retail": 0.3,
    "Services": -0.2,
    "Utilities": -0.7,
}
_YEARS = np.arange(2015, 2023)


def simulate_panel(firms: int, seed: int) -> pd.DataFrame:
    """Simulate a panel of firms over eight years, with about 2% defaults.

    Risk comes from leverage, return_on_assets, current_ratio, interest_cover, sales_growth and
    sector. The other columns are noise. A firm leaves the panel when it defaults.

    Parameters
    ----------
    firms : int
        How many firms.
    seed : int
        The same seed gives the same panel.

    Returns
    -------
    DataFrame
        One row per firm and year, with `firm_id`, `year`, `exposure`, the features and `default`.

    Examples
    --------
    >>> simulate_panel(100, seed=0)["firm_id"].nunique()
    100
    """
    rng = np.random.default_rng(seed)
    shape = firms, len(_YEARS)

    def drifting() -> np.ndarray:
        return 0.8 * rng.normal(size=(firms, 1)) + 0.6 * rng.normal(size=shape)

    debt = drifting()
    profit = drifting()
    cash = drifting()
    size = drifting()
    sector = rng.choice(list(_SECTOR_RISK), (firms, 1), p=[0.15, 0.3, 0.2, 0.28, 0.07])
    columns = {
        "firm_id": np.char.add("F", np.char.zfill(np.arange(firms).astype(str), 5))[:, None],
        "year": _YEARS[None],
        "sector": sector,
        "leverage": expit(0.3 + 0.8 * debt),
        "return_on_assets": 0.04 + 0.06 * profit - 0.015 * debt,
        "current_ratio": np.exp(0.35 + 0.45 * cash),
        "interest_cover": np.exp(1.3 + 0.3 * profit - 0.3 * debt + 0.6 * drifting()),
        "sales_growth": 0.03 + 0.14 * rng.normal(size=shape),
        "asset_turnover": np.exp(0.4 * drifting()),
        "receivable_days": np.round(np.exp(3.9 + 0.35 * drifting())),
        "total_assets": np.round(np.exp(8.5 + size)),
        "exposure": np.round(np.exp(6.3 + 0.8 * size + 0.4 * rng.normal(size=shape))),
    }
    risk = (
        _log_odds(columns)
        + np.vectorize(_SECTOR_RISK.get)(sector)
        + 0.4 * rng.normal(size=(firms, 1))
    )
    default = rng.random(shape) < expit(risk)
    columns["interest_cover"] = np.where(
        rng.random(shape) < 0.04, np.nan, columns["interest_cover"]
    )
    alive = default.cumsum(axis=1) - default == 0
    frame = {name: np.broadcast_to(values, shape)[alive] for name, values in columns.items()}
    return pd.DataFrame(frame | {"default": default[alive].astype(int)}).round(4)


def _log_odds(firm: dict[str, np.ndarray]) -> np.ndarray:
    short_of_cash = np.maximum(1.2 - firm["current_ratio"], 0)
    return (
        -5.3
        + 7 * np.maximum(firm["leverage"] - 0.6, 0)
        - 9 * firm["return_on_assets"]
        + 1.5 * short_of_cash
        + np.where(firm["leverage"] > 0.7, 2.5 * short_of_cash, 0)
        + np.where(firm["interest_cover"] < 1.5, 0.8, 0)
        + 4.5 * np.abs(firm["sales_growth"] - 0.05)  # both shrinking and overtrading are risky
    )
