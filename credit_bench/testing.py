"""Checks the contract that every model card meets. Plugin authors can run it on their own cards."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_bench.config.kinds import KINDS, part_of
from credit_bench.config.loading import load_experiment
from credit_bench.data.simulate import simulate_loans, simulate_panel
from credit_bench.judging.splits import FINAL
from credit_bench.learners.cards import load_registry, read_folder
from credit_bench.metrics import rga
from credit_bench.scoring.scorer import Description, Scorer, StoredModel
from credit_bench.tracking.model_formats import read_model
from credit_bench.training.inputs import TaskInputs
from credit_bench.training.setup import Setup
from credit_bench.training.tasks import Finish, Fit
from credit_bench.training.trials import rounds_of, value_at

__all__ = ["card_names", "check_card", "simulate_loans", "simulate_panel"]
_LEAST_ACCURACY = 0.7  # on a signal that a logit ranks at over 0.9
_HUGE = 1e12


def card_names(folder: str | os.PathLike[str] | None = None) -> list[str]:
    """List the cards that fit a model.

    Parameters
    ----------
    folder : str or path, optional
        A folder of cards. By default, every installed card is listed.

    Returns
    -------
    list of str
        Their names.

    Examples
    --------
    >>> "logit" in card_names()
    True
    """
    cards = read_folder(Path(folder)) if folder else load_registry([]).values()
    return [card.name for card in cards if not card.is_blend]


def check_card(name: str, folder: str | os.PathLike[str] | None = None) -> None:
    """Test a card on simulated firms with blanks and a category.

    For each outcome that it suits, it must give valid answers that beat chance, repeat itself under
    one seed, fit at both ends of its search space, and score alike after it is stored, whatever
    rows it is scored with.

    Parameters
    ----------
    name : str
        The card's name.
    folder : str or path, optional
        The folder that holds it, unless it is installed.

    Raises
    ------
    AssertionError
        If the card breaks the contract.

    Examples
    --------
    >>> check_card("logit")
    """
    registry = [str(Path(folder).absolute())] if folder else []
    card = load_registry(registry)[name]
    for outcome, kind in KINDS.items():
        if getattr(card, kind.key):
            firms, own = _firms(part_of(kind.key, "outcome").example)
            settings = {"target": "target", "models": [name], "registry": registry}
            _check(Setup.of(load_experiment(None, settings | own | {"outcome": outcome}), firms))


def _firms(example: Callable[..., Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    firms = simulate_panel(100, 0).drop(columns=["firm_id", "year", "default"])
    noise = np.random.default_rng(0).normal(0, 0.1, len(firms))
    columns, settings = example(firms["leverage"] - 2 * firms["return_on_assets"] + noise)
    return firms.assign(**columns), settings


def _check(setup: Setup) -> None:
    entry = setup.entries[0]
    inputs = setup.inputs()
    ends = [
        {key: value_at(dimension, end) for key, dimension in entry.search.items()}
        for end in (0, 1)
        if entry.search
    ]
    first, again, *others = (_scorer(setup, inputs, params) for params in [{}, {}, *ends])
    held = setup.plan.splits[FINAL].test
    x = setup.dataset.x[held]
    y = setup.dataset.y[held]
    assert np.array_equal(first.score(x), again.score(x)), (
        "Two fits under one seed differ. Accept random_state, and use it."
    )
    assert np.allclose(first.score(x)[:1], first.score(x[:1]), atol=1e-6), (
        "A row's score depends on the rows beside it."
    )
    is_baseline = not entry.complexity
    assert is_baseline or rga(setup.outcome.bands(y), first.risk(x)) > _LEAST_ACCURACY, (
        "It does not find a strong signal."
    )
    all_blank = np.full(x.shape[1], np.nan)
    far_out = np.where(x[0] % 1, _HUGE, x[0])  # whole numbers may be categories
    strange = np.vstack([x, all_blank, far_out])
    for scorer in (first, *others):
        assert np.isfinite(scorer.score(strange)).all(), "It gives no answer for strange rows."


def _scorer(setup: Setup, inputs: TaskInputs, params: dict[str, Any]) -> Scorer:
    entry = setup.entries[0]
    split = setup.plan.tuning[0]
    fitted = Fit(entry, params, split, watch=entry.early_stopping, keep=True).run(inputs)
    final = Finish(entry, params, rounds_of(fitted.curve), [fitted.member]).run(inputs)
    held = setup.plan.splits[FINAL].test
    policy = setup.outcome.policy()
    score = policy.score_of(final.holdout)
    description = Description(
        name=entry.name, columns=setup.dataset.schema, policy=policy, parts=[final.part]
    )
    with tempfile.TemporaryDirectory() as folder:
        StoredModel(description, [final.content]).write(Path(folder))
        scorer = Scorer(read_model(Path(folder)), is_trusted=True)
    assert np.allclose(scorer.score(setup.dataset.x[held]), score, atol=1e-9), (
        "It scores differently once stored."
    )
    return scorer
