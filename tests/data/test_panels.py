"""A panel gives the right label however it is kept, or it draws a question."""

import numpy as np
import pandas as pd
import pytest
from helpers import setup_of

from credit_bench import InputError

HORIZON, MONTHS = 6, 18
ROLES = {"target": "bad", "group": "loan", "time": "month", "horizon": HORIZON}
WITHIN = ROLES | {"exit": "paid", "event": "within"}
LIFETIME = ROLES | {"exit": "paid", "outcome": "lifetime"}
DEFAULT, LEAVING = 0.03, 0.05
TRUE_PD = sum(DEFAULT * ((1 - DEFAULT) * (1 - LEAVING)) ** step for step in range(HORIZON))


def followed(loans):
    """All loans start in month 1, and have the same hazards."""
    rng = np.random.default_rng(0)
    loan, month = np.divmod(np.arange(loans * MONTHS), MONTHS)
    rows = pd.DataFrame({"loan": loan, "month": month + 1, "z": rng.normal(size=loans)[loan]})
    rows["bad"] = (rng.random(len(rows)) < DEFAULT).astype(int)
    rows["paid"] = (rng.random(len(rows)) < LEAVING) * (1 - rows["bad"])
    ends = rows["bad"] + rows["paid"]
    return rows[ends.groupby(loan).cumsum() == ends].reset_index(drop=True)


PANEL = followed(600)
LONG = followed(12_000)
DAYS = pd.date_range("2019-07-01", periods=MONTHS, freq="MS")


def rows_of(frame, **settings):
    return setup_of(frame, **settings).dataset.rows


def level_of(frame, **settings):
    rows = rows_of(frame, **settings)
    return np.average(rows["y"], weights=rows.get("weight"))


def days_since(start):
    return (DAYS - pd.Timestamp(start)).days


SPELLINGS = {
    "milliseconds": DAYS.as_unit("ms").astype("int64"),
    "seconds": DAYS.as_unit("s").astype("int64"),
    "R": days_since("1970"),
    "SAS": days_since("1960"),
    "MMYYYY": DAYS.strftime("%m%Y").astype(int),
    "YYMM": DAYS.strftime("%y%m").astype(int),
    "mixed": np.where(DAYS < "2020-07", DAYS.strftime("%Y%m"), DAYS.strftime("%Y%m%d")).astype(int),
    "rolled": pd.DatetimeIndex([day + pd.offsets.MonthEnd(0) + pd.offsets.BDay(0) for day in DAYS]),
    "UTC": DAYS.tz_localize("Europe/London").tz_convert("UTC").tz_localize(None),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_way_of_writing_the_months_gives_the_same_labels(spelling):
    written = PANEL.assign(month=np.asarray(SPELLINGS[spelling])[PANEL["month"] - 1])
    found, plain = (rows_of(each, **LIFETIME)[["row", "y"]] for each in (written, PANEL))
    pd.testing.assert_frame_equal(found, plain)


def test_periods_that_do_not_fit_are_asked_about():
    weeks = pd.date_range("2020-01-06", periods=MONTHS, freq="7D")
    weekly = PANEL.assign(month=weeks[PANEL["month"] - 1])
    with pytest.raises(InputError, match="If one period is a week: --period week"):
        setup_of(weekly, **WITHIN)
    assert list(rows_of(weekly, **WITHIN, period="week")["y"]) == list(
        rows_of(PANEL, **WITHIN)["y"]
    )


@pytest.mark.parametrize("settings", [WITHIN, LIFETIME])
@pytest.mark.parametrize("chance_of_a_new_row", [0, 0.2])
def test_a_row_for_each_loan_or_episode_is_refused(settings, chance_of_a_new_row):
    is_new = np.random.default_rng(0).random(len(PANEL)) < chance_of_a_new_row
    episodes = PANEL.groupby((is_new | ~PANEL["loan"].duplicated()).cumsum())
    tape = episodes.agg({"loan": "min", "month": "min", "z": "min", "bad": "max", "paid": "max"})
    with pytest.raises(InputError, match="not one per loan and period"):
        setup_of(tape, **settings)


def test_open_windows_are_set_aside_unless_they_are_said_to_be_complete():
    fails = PANEL["month"].where(PANEL["bad"] == 1).groupby(PANEL["loan"]).transform("max")
    ahead = PANEL.assign(bad=fails < PANEL["month"] + HORIZON).drop(columns="paid")
    closed = PANEL.index[PANEL["month"] <= MONTHS - HORIZON + 1]
    assert list(rows_of(ahead, **ROLES)["row"]) == list(closed)
    assert len(rows_of(ahead, **ROLES, outcomes_until=str(MONTHS))) == len(PANEL)


def test_late_vintages_whose_good_outcomes_are_still_blank_are_set_aside():
    rng = np.random.default_rng(0)
    loans = pd.DataFrame({"year": 2010 + np.arange(4000) // 500, "z": rng.normal(size=4000)})
    loans["bad"] = (rng.random(4000) < 0.1).astype(float)
    loans.loc[(loans["year"] > 2015) & (loans["bad"] == 0) & (loans.index % 2 == 0), "bad"] = np.nan
    loans.loc[4000] = {"year": 2018, "z": 0.0, "bad": 1}  # too few rows to look open
    with pytest.raises(InputError, match="when the loan was decided: --time year"):
        setup_of(loans, target="bad")
    assert list(rows_of(loans, target="bad", time="year")["row"]) == list(range(3000))


def test_loans_that_are_lost_to_view_are_made_up_for():
    in_view = np.random.default_rng(1).geometric(0.1, 12_000)
    lost = LONG[LONG["month"] <= in_view[LONG["loan"]]]
    assert level_of(lost, **WITHIN) == pytest.approx(TRUE_PD, rel=0.05)
    assert rows_of(lost, **WITHIN)["y"].mean() > 1.15 * TRUE_PD


def test_a_blank_target_is_a_period_out_of_view():
    blanked = LONG.assign(bad=LONG["bad"].mask(np.random.default_rng(1).random(len(LONG)) < 0.1))
    assert level_of(blanked, **WITHIN) == pytest.approx(TRUE_PD, rel=0.05)


def test_a_column_that_marks_the_exit_is_no_feature():
    loans = LONG[LONG["loan"] < 2000]
    roles = {"target": "bad", "time": "month"}
    assert setup_of(loans, **roles).dataset.schema.names == ["z"]
    assert setup_of(loans, **roles, keep="paid").dataset.schema.names == ["z", "paid"]
    with pytest.raises(InputError, match="--exit paid"):
        setup_of(loans, **ROLES, event="within")


def test_a_third_status_leaves_as_a_good_loan():
    statuses = PANEL.assign(bad=PANEL["bad"] + 2 * PANEL["paid"])
    found = rows_of(statuses, **WITHIN, positive="1", negative="0")
    pd.testing.assert_frame_equal(found, rows_of(PANEL, **WITHIN))


@pytest.mark.parametrize("settings", [WITHIN, LIFETIME])
@pytest.mark.parametrize("flag", ["bad", "paid"])
def test_an_event_on_all_rows_of_a_loan_is_asked_about(settings, flag):
    ever = PANEL.assign(**{flag: PANEL.groupby("loan")[flag].transform("max")})
    with pytest.raises(InputError, match=f"'{flag}' is the same on all rows") as stopped:
        setup_of(ever, **settings)
    answer = stopped.value.questions[0].answers[0].settings
    assert list(rows_of(ever, **settings | answer)["y"]) == list(rows_of(PANEL, **LIFETIME)["y"])


def test_one_row_of_a_far_future_is_asked_about():
    dated = PANEL.assign(month=DAYS[PANEL["month"] - 1]).drop(columns="paid")
    stray = pd.DataFrame({"loan": [9999], "month": pd.Timestamp("2030-01-01"), "z": 0.0, "bad": 0})
    frame = pd.concat([dated, stray], ignore_index=True)
    with pytest.raises(InputError, match=f"2030-01 on row {len(frame):,}") as stopped:
        setup_of(frame, **ROLES, event="within")
    answer = stopped.value.questions[0].answers[0].settings
    found = rows_of(frame, **ROLES, event="within", **answer)
    assert list(found["y"]) == list(rows_of(dated, **ROLES, event="within")["y"])


@pytest.mark.parametrize("settings", [WITHIN, LIFETIME])
def test_a_horizon_that_a_handful_of_old_loans_carry_is_refused(settings):
    old = PANEL.loc[PANEL["month"] == MONTHS, "loan"].head(6)
    young = PANEL[~PANEL["loan"].isin(old) & (PANEL["month"] <= 6)]
    frame = pd.concat([PANEL[PANEL["loan"].isin(old)], young.assign(month=young["month"] + 12)])
    with pytest.raises(InputError, match=r"Only 6 loans.* --horizon 6, the longest"):
        setup_of(frame, **settings | {"horizon": 12})
