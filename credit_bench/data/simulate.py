"""Simulates a panel of firm-years, and consumer loans with their payments."""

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
_MONTHS = pd.period_range("2021-01", "2023-12", freq="M").astype(str)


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


def simulate_loans(loans: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate applications for consumer loans, and the monthly arrears of those loans.

    The loans begin over three years. Risk comes from bureau_score, debt_to_income and home.

    Parameters
    ----------
    loans : int
        The number of applications.
    seed : int
        The same seed gives the same tables.

    Returns
    -------
    applications : DataFrame
        One row for each loan.
    performance : DataFrame
        One row for each loan and month, with `days_past_due`. A loan's rows end when it is repaid,
        or is written off after 150 days.

    Examples
    --------
    >>> applications, performance = simulate_loans(100, seed=0)
    >>> list(performance)
    ['loan_id', 'month', 'days_past_due']
    """
    rng = np.random.default_rng(seed)
    score, debt = rng.normal(size=(2, loans))
    home = rng.choice(["Owner", "Tenant", "With family"], loans, p=[0.4, 0.5, 0.1])
    ids = np.array([f"L{seed}{number:06}" for number in range(loans)])
    applications = pd.DataFrame({"loan_id": ids, "bureau_score": (660 + 50 * score).round()})
    applications["debt_to_income"] = expit(0.5 * debt - 0.9).round(3)
    applications["home"] = home
    applications["amount"] = rng.lognormal(9, 0.6, loans).round(-2)
    risk = 0.4 * debt - 0.7 * score + 0.4 * (home == "Tenant")

    first = rng.integers(len(_MONTHS), size=loans)
    missed = np.zeros(loans, int)  # payments
    is_open = np.ones(loans, bool)
    months = []
    for number, month in enumerate(_MONTHS):
        is_running = is_open & (first <= number)
        misses = rng.random(loans) < expit(np.where(missed, missed - 1.5 + 0.3 * risk, risk - 3.5))
        missed = np.where(is_running & misses, missed + 1, 0)
        days = np.where(missed, 30 * missed - rng.integers(1, 30, loans), 0)
        rows = pd.DataFrame({"loan_id": ids, "month": month, "days_past_due": days})
        months.append(rows[is_running])
        is_repaid = is_running & (missed == 0) & (rng.random(loans) < 0.02)
        is_open &= ~is_repaid & (days < 150)
    return applications, pd.concat(months, ignore_index=True)
