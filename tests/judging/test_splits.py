import numpy as np
import pandas as pd
import pytest
from helpers import ROLES, panel, setup_of
from hypothesis import given, settings
from hypothesis import strategies as st

from credit_bench import InputError
from credit_bench.config.settings import Experiment
from credit_bench.data.findings import Findings
from credit_bench.judging.schemes import make_plan
from credit_bench.judging.splits import FINAL


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.sampled_from(["kfold", "repeated", "monte_carlo", "nested", "leave_one_out"]),
)
def test_no_firm_spans_two_folds_or_the_holdout(seed, scheme):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"firm": rng.integers(80, size=400), "y": (rng.random(400) < 0.1).astype(int)}
    )
    plan = make_plan(
        rows.assign(band=rows["y"]),
        ["good", "default"],
        Experiment(validation={"scheme": scheme}, seed=seed),
        Findings(),
    )
    held = set(rows["firm"][plan.splits[FINAL].test])
    assert len(held) / rows["firm"].nunique() == pytest.approx(0.3, abs=0.02)
    for key, split in plan.splits.items():
        train, test = set(rows["firm"][split.train]), set(rows["firm"][split.test])
        assert not train & (test | held) and (key == FINAL or not test & held)


def test_defaults_and_sectors_are_balanced():
    firms = panel(1500)
    firms["fold"] = setup_of(firms, **ROLES, stratify="sector").rows()["fold"]
    defaults = firms.query("fold >= 0").groupby("fold")["default"].sum()
    assert defaults.max() - defaults.min() <= 1
    shares = (
        firms.drop_duplicates("firm_id")
        .groupby("sector")["fold"]
        .agg(lambda fold: (fold == -1).mean())
    )
    assert shares.between(0.28, 0.32).all()


def test_out_of_time_walks_forward_with_its_gap():
    firms = panel(1000)
    plan = setup_of(
        firms, **ROLES, validation={"scheme": "out_of_time", "gap": 1, "holdout": 0.2}
    ).plan
    assert all(
        set(plan.splits[key].test) <= set(plan.splits[plan.outer[0]].train) for key in plan.initial
    )
    for split in (plan.splits[key] for key in [*plan.outer, FINAL]):
        assert firms["year"][split.train].max() + 1 < firms["year"][split.test].min()


def test_a_holdout_column_that_splits_a_firm_is_refused():
    with pytest.raises(InputError, match="both sides"):
        setup_of(
            panel(300).assign(held=lambda frame: frame.index % 3 == 0),
            **ROLES,
            holdout_column="held",
        )
