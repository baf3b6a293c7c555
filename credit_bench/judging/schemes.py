"""Makes the splits of a validation scheme, by firm or by period, and samples of firms."""

import numpy as np
import pandas as pd

from credit_bench.config.settings import Experiment, Validation
from credit_bench.data.findings import Findings
from credit_bench.errors import InputError, RunError, plural
from credit_bench.judging.splits import (
    FINAL,
    INNER_FOLDS,
    Plan,
    Split,
    borrowers_in,
    draw_firms,
    folds_of_firms,
    pairs_of_folds,
)

_MONTE_CARLO_SHARE = 0.3  # of the firms are tested in each draw
_MONTE_CARLO_DRAWS = 10
_REPEATS = 3  # of the scheme `repeated`
_FEWEST_AVERAGED = 4  # folds; without two of fewer, a model has too little to learn from
_MOST_LEFT_OUT = 5000  # firms; each costs a fit
_FEWEST_LEFT_OUT = 3  # firms of a class, so that every fit has two
_TOO_FEW = "The {} periods have too few defaults for out-of-time folds. Lower validation.folds."
_FINAL_FOLDS = 5  # the stored model's map is worth more fits than that of a fold
_HOW_FOLDS_LEARN = (
    "Each fold takes its settings from earlier folds. The first takes each model's default "
    "settings. Every calibration and cut-off is learnt on folds of borrowers within the model's "
    "own training periods."
)
_RATE_TOLERANCE = 0.1  # as a share of the wanted rate


def make_plan(
    rows: pd.DataFrame,
    classes: list[str],
    experiment: Experiment,
    findings: Findings,
    cuts_windows: bool = False,
) -> Plan:
    """Makes all splits. `rows` have the `band` of their label, and `classes` names the bands."""
    settings = experiment.validation
    if settings.scheme == "out_of_time":
        return walk_forward(rows, experiment, findings, cuts_windows)
    if "marked" in rows:
        held = rows["marked"].to_numpy()
    else:
        held = draw_firms(rows, settings.holdout, np.random.default_rng([experiment.seed, 0]))
    overlapping = _looks_into_holdout(rows, held, experiment.periods_left_out, findings)
    development = np.flatnonzero(~held & ~overlapping & ~_twins_of_holdout(rows, held, findings))
    fewest_firms = _FEWEST_LEFT_OUT if settings.scheme == "leave_one_out" else settings.folds
    _check_enough(rows.iloc[development], classes, fewest_firms)
    rng = np.random.default_rng([experiment.seed, 1])
    plan = Plan({FINAL: Split(development, np.flatnonzero(held))})
    plan.outer = plan.tuning = plan.add("", _random_splits(rows, development, settings, rng))
    if settings.scheme == "leave_one_out":
        plan.outer = plan.add("one/", _leave_one_out(rows, development))
    elif settings.scheme != "monte_carlo" and settings.folds >= _FEWEST_AVERAGED:
        plan.averaged = plan.outer[: settings.folds]
        plan.paired = plan.add("pair/", pairs_of_folds([plan.splits[key] for key in plan.averaged]))
    if settings.scheme == "nested":
        for key in plan.outer:
            inner = folds_of_firms(rows, plan.splits[key].train, INNER_FOLDS, rng)
            plan.inner[key] = plan.add(f"{key}/", inner)
    _check_firms_apart(plan, rows, findings)
    return plan


def _random_splits(
    rows: pd.DataFrame, among: np.ndarray, settings: Validation, rng: np.random.Generator
) -> list[Split]:
    splits = []
    if settings.scheme == "monte_carlo":
        for repeat in range(max(settings.repeats or _MONTE_CARLO_DRAWS, 2)):
            tested = draw_firms(rows.iloc[among], _MONTE_CARLO_SHARE, rng)
            splits.append(Split(among[~tested], among[tested], repeat))
        return splits
    usual = _REPEATS if settings.scheme == "repeated" else 1
    for repeat in range(settings.repeats or usual):
        splits += folds_of_firms(rows, among, settings.folds, rng, repeat)
    return splits


def _is_later(rows: pd.DataFrame, held: np.ndarray, others: np.ndarray) -> bool:
    """Tells whether all held rows come after all the others. Both are masks or positions."""
    return "time" in rows and rows["time"].iloc[held].min() > rows["time"].iloc[others].max()


def _looks_into_holdout(
    rows: pd.DataFrame, held: np.ndarray, left_out: int, findings: Findings
) -> np.ndarray:
    """Marks the rows whose labels reach into a marked holdout of the latest periods."""
    if not (left_out and "marked" in rows and _is_later(rows, held, ~held)):
        return np.zeros(len(rows), bool)
    period = rows["period_number"].to_numpy()
    overlapping = ~held & (period >= period[held].min() - left_out)
    count = plural(int(overlapping.sum()), "row")
    findings.note("split", f"Left out {count} whose labels look into the holdout.")
    return overlapping


def _twins_of_holdout(rows: pd.DataFrame, held: np.ndarray, findings: Findings) -> np.ndarray:
    """Marks the twins of held rows, which the user did not know. A later holdout may have some."""
    if "named_firm" not in rows or _is_later(rows, held, ~held):
        return np.zeros(len(rows), bool)
    is_joined, is_named = (rows[key].isin(rows[key][held]) for key in ("firm", "named_firm"))
    is_twin = (is_joined & ~is_named).to_numpy()
    if is_twin.any():
        count = plural(int(is_twin.sum()), "row")
        findings.note("split", f"Left out {count} whose twin is in the holdout.")
    return is_twin


def _leave_one_out(rows: pd.DataFrame, among: np.ndarray) -> list[Split]:
    firm = pd.factorize(rows["firm"].iloc[among], sort=True)[0]
    among = among.astype(np.int32)
    if firm.max() >= _MOST_LEFT_OUT:
        raise InputError(
            f"leave_one_out takes up to {_MOST_LEFT_OUT:,} borrowers, and there are "
            f"{firm.max() + 1:,}. Use kfold."
        )
    return [Split(among[firm != k], among[firm == k], 0, k) for k in range(firm.max() + 1)]


def _check_enough(development: pd.DataFrame, classes: list[str], least: int) -> None:
    firms = development.groupby("band")["firm"].nunique().reindex(range(len(classes)), fill_value=0)
    if (firms >= least).sum() < 2:
        raise InputError(
            f"The folds need at least {least} borrowers with a {classes[firms.argmin()]} outside "
            f"the holdout, and there are {firms.min()}. Add data, or lower validation.folds or "
            "validation.holdout."
        )


def _check_firms_apart(plan: Plan, rows: pd.DataFrame, findings: Findings) -> None:
    firm = rows["firm"].to_numpy()
    for key, split in plan.splits.items():
        tested = firm[split.test]
        shared = len(np.unique(tested[np.isin(tested, firm[split.train])]))
        if not shared:
            continue
        if key != FINAL:
            raise RunError(
                f"The split {key} shares borrowers between its sides. This is a fault in "
                "credit-bench."
            )
        firms = plural(shared, "borrower")
        if not _is_later(rows, split.test, split.train):
            raise InputError(
                f"The holdout column puts rows of {firms} on both sides, which "
                "would flatter every model. Mark whole borrowers, or mark the latest periods and "
                "name --time. If each row is another borrower, add --group none."
            )
        findings.remark("split", f"The holdout is later in time, and {firms} appear in it again.")


def walk_forward(
    rows: pd.DataFrame, experiment: Experiment, findings: Findings, cuts_windows: bool
) -> Plan:
    """Makes out-of-time splits. With `cuts_windows`, training labels may reach into a test."""
    if "time" not in rows:
        raise InputError("The scheme out_of_time needs the column of periods. Name it with --time.")
    left_out = experiment.periods_left_out
    period = rows["period_number"].to_numpy()
    first_held = _first_held_period(rows, experiment.validation.holdout)
    gap = experiment.validation.gap if cuts_windows else left_out
    development = period < first_held - gap
    blocks = _blocks_of_periods(np.unique(period[development]), experiment, findings)
    splits = []
    for fold, block in enumerate(blocks):
        train = np.flatnonzero(period < block[0] - gap)
        splits.append(Split(train, np.flatnonzero(np.isin(period, block)), fold=fold))
    band = rows["band"].to_numpy()
    tested = np.concatenate([split.test for split in splits])
    for what, among in (("earliest", splits[0].train), ("validation", tested)):
        if not _has_two_bands(band[among], least=2):
            raise InputError(_TOO_FEW.format(what))
    plan = Plan({FINAL: Split(np.flatnonzero(development), np.flatnonzero(period >= first_held))})
    plan.outer = plan.tuning = plan.add("", splits)
    rng = np.random.default_rng([experiment.seed, 2])
    for key, folds in (dict.fromkeys(plan.outer, INNER_FOLDS) | {FINAL: _FINAL_FOLDS}).items():
        inner = _folds_within(rows, plan.splits[key].train, folds, rng)
        plan.within[key] = plan.add(f"{key}/", inner)
    plan.initial = plan.within[plan.outer[0]]
    findings.remark("split", _HOW_FOLDS_LEARN)
    tests = {key: plan.splits[key].test for key in plan.outer}
    telling = [key for key, test in tests.items() if _has_two_bands(band[test], least=1)]
    for key, test in tests.items():
        known_until = period[test].min() - left_out
        plan.earlier[key] = [each for each in telling if period[tests[each]].max() < known_until]
    return plan


def _has_two_bands(band: np.ndarray, least: int) -> bool:
    return bool((np.bincount(band) >= least).sum() >= 2)


def _first_held_period(rows: pd.DataFrame, share: float) -> float:
    """Finds the first period of the holdout, which is infinite where there is none."""
    period = rows["period_number"].to_numpy()
    if "marked" in rows:
        first_held = period[rows["marked"]].min(initial=np.inf)
        if (rows["marked"] != (period >= first_held)).any():
            raise InputError(
                "Out of time, the holdout column must mark the latest periods, whole. Correct "
                "it, or drop it."
            )
        return float(first_held)
    if not share:
        return np.inf
    periods, sizes = np.unique(period, return_counts=True)
    rows_before = sizes.cumsum() - sizes
    return float(periods[np.abs(rows_before - (1 - share) * len(rows)).argmin()])


def _blocks_of_periods(
    periods: np.ndarray, experiment: Experiment, findings: Findings
) -> list[np.ndarray]:
    """Lists each fold's periods. One more block, and those left out, come before the first."""
    left_out = experiment.periods_left_out
    wanted = experiment.validation.folds
    usable = periods[periods >= periods.min(initial=np.inf) + left_out]
    folds = min(wanted, len(usable) - 1)
    if folds < 2:
        raise InputError(
            f"Out-of-time folds need {3 + left_out} periods before the holdout and its gap, and "
            f"there are {len(periods)}. Add periods, or lower validation.holdout or "
            "validation.gap, or check --horizon."
        )
    if folds < wanted:
        findings.note("split", f"The periods allow {folds} walk-forward folds, not {wanted}.")
    return np.array_split(usable, folds + 1)[1:]


def _folds_within(
    rows: pd.DataFrame, train: np.ndarray, wanted: int, rng: np.random.Generator
) -> list[Split]:
    firms = rows.iloc[train].groupby("band")["firm"].nunique()
    folds = min(wanted, firms.nlargest(2).min())
    if folds < 2:
        raise InputError(_TOO_FEW.format("earliest"))
    return folds_of_firms(rows, train.astype(np.int32), folds, rng)


def take_sample(plan: Plan, rows: pd.DataFrame, experiment: Experiment, findings: Findings) -> None:
    """Narrows the plan's splits. `rows` have the `band` of their label."""
    settings = experiment.validation
    if not (settings.sample_rows or settings.sample_rate):
        return
    if settings.scheme == "leave_one_out":
        raise InputError("A sample of the rows does not suit leave_one_out. Use kfold.")
    final = plan.splits[FINAL]
    development = rows.assign(fold=plan.fold_columns(len(rows))["fold"]).iloc[final.train]
    firms = _queue(development, np.random.default_rng([experiment.seed, 2]))
    if settings.sample_rate:
        firms = _at_rate(firms, settings.sample_rate)
    if settings.sample_rows:
        firms = firms[firms["rows"].cumsum() <= settings.sample_rows]
    is_kept = rows["firm"].isin(firms.index).to_numpy()
    for key, split in plan.splits.items():
        split.train = split.train[is_kept[split.train]]
        if key != FINAL:
            split.test = split.test[is_kept[split.test]]
        sides = [split.train, split.test] if key in plan.outer else [split.train]
        if any(rows["band"].iloc[side].nunique() < 2 for side in sides):
            raise InputError(
                "The sample leaves a fold with one class only, such as no defaults. Take more "
                "rows, a higher default rate, or fewer folds."
            )
    findings.note(
        "sample",
        f"The models learn from a sample of {len(final.train):,} of the "
        f"{plural(len(development), 'development row')}. The holdout is whole.",
    )


def _queue(development: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Gives one line per firm. The firms of each fold and band are spread evenly from 0 to 1."""
    weights = borrowers_in(development)
    counted = development.assign(borrowers=weights, defaults=weights * development["band"])
    firms = counted.groupby("firm").agg(
        rows=("band", "size"),
        band=("band", "max"),
        fold=("fold", "max"),
        borrowers=("borrowers", "sum"),
        defaults=("defaults", "sum"),
    )
    firms["place"] = rng.random(len(firms))
    return _spread(firms, ["band", "fold"])


def _spread(firms: pd.DataFrame, strata: list[str]) -> pd.DataFrame:
    alike = firms.groupby(strata)["place"]
    place = (alike.rank(method="first") - 0.5) / alike.transform("size")
    return firms.assign(place=place).sort_values("place", kind="stable")


def _at_rate(firms: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Leaves out some firms that default to lower the rate, or some good ones to raise it."""
    is_lower = rate < firms["defaults"].sum() / firms["borrowers"].sum()
    is_sampled = (firms["band"] > 0) == is_lower
    whole, sampled = firms[~is_sampled], firms[is_sampled]
    totals = sampled[["defaults", "borrowers"]].cumsum() + whole[["defaults", "borrowers"]].sum()
    rates = (totals["defaults"] / totals["borrowers"]).to_numpy()
    if not len(rates) or np.abs(rates - rate).min() > _RATE_TOLERANCE * rate:
        raise InputError(
            f"No sample of whole borrowers has a default rate near {rate:.2%}. Choose a rate "
            "nearer to the data's own."
        )
    kept = sampled.iloc[: np.abs(rates - rate).argmin() + 1]
    return _spread(pd.concat([whole, kept]), ["band"])
