import numpy as np
import pandas as pd
import pytest

from credit_bench.data.periods import read_timeline


@pytest.mark.parametrize(
    ("cells", "name", "steps"),
    [
        ([2018, 2019, 2021], "year", [1, 2]),
        ([202011, 202012, 202101], "month", [1, 1]),
        ([202009, 202012, 202106], "quarter", [1, 2]),
        ([20201231, 20210630, 20211231], "half year", [1, 1]),
        ([20203, 20204, 20211], "quarter", [1, 1]),
        ([2020.5, 2020.75, 2021.0], "quarter", [1, 1]),
        (["2020Q4", "2021Q1", "Q3 2021"], "quarter", [1, 2]),
        (["2020-H2", "2021-H1"], "half year", [1]),
        (["2020M12", "2021M01"], "month", [1]),
        (["FY2019", "FY2020"], "year", [1]),
        (pd.to_datetime(["2019-12-31", "2020-12-31"]), "year", [1]),
        (
            pd.to_datetime(["2020-11-03", "2020-12-30", "2021-01-01", "2021-03-15"]),
            "month",
            [1, 1, 2],
        ),
        (
            pd.to_datetime(["2020-11-03", "2020-11-04", "2020-11-05", "2020-11-07"]),
            "day",
            [1, 1, 2],
        ),
        ([1, 2, 3, 13], "step of 1", [1, 1, 10]),
        (["P3", "P6", "P12"], "step of 3", [1, 2]),
    ],
)
def test_a_period_is_the_datas_own_step(cells, name, steps):
    timeline = read_timeline(pd.Series(cells))
    assert timeline.calendar.period_name == name
    assert np.diff(timeline.columns()["period_number"]).tolist() == steps


def test_yearly_accounts_are_yearly_whatever_month_a_firm_closes_in():
    closing = pd.Series(
        pd.to_datetime(
            [f"{year}-{month}-28" for month in (3, 6, 12) for year in (2018, 2019, 2020)]
        )
    )
    assert read_timeline(closing).calendar.period_name == "quarter"
    assert read_timeline(closing, np.arange(9) // 3).calendar.period_name == "year"
