"""Turns the user's list of models into the entries of a benchmark."""

import re
from collections import Counter
from fnmatch import fnmatchcase
from typing import Any

from credit_bench.config.fields import Encoder, Method, Sampling
from credit_bench.config.loading import validated
from credit_bench.config.objects import classes_in
from credit_bench.config.settings import Experiment, ModelChoice, OwnBins
from credit_bench.errors import InputError, listing, suggest
from credit_bench.features.resampling import check_sampler
from credit_bench.learners.cards import Card, load_registry, merged

# The boosters' own settings that weight or sample by class.
_BALANCING = {
    "auto_class_weights",
    "class_weight",
    "class_weights",
    "is_unbalance",
    "neg_bagging_fraction",
    "scale_pos_weight",
    "unbalance",
    "unbalanced_sets",
}


class Entry(Card):
    """Holds a card with the user's settings laid over it, under its name on the leaderboard."""

    sampling: Sampling | None = None
    encoder: Encoder | None = None
    method: Method = "bayes"
    one_se: bool = False
    own_bins: dict[str, OwnBins] = {}  # of a scorecard that the modeller has edited
    drop: list[str] = []
    left_out: list[int] = []  # the positions of the variables that `drop` takes away

    @property
    def installed_modules(self) -> set[str]:
        """Lists the top-level modules that its fit names, but not the files beside its card."""
        sampler = {"class": self.sampling} if isinstance(self.sampling, str) else self.sampling
        paths = [*self.modules, *self.needs, *self.imported, *classes_in(sampler)]
        return {re.split("[.:]", path)[0] for path in paths} - set(self.sources)


def choose_entries(experiment: Experiment, kind: str) -> tuple[list[Entry], list[str]]:
    """Gives the entries, and notices about them. `kind` is the outcome's key in a card."""
    registry = load_registry(experiment.registry)
    choices = experiment.models
    if not choices:
        cards = sorted(registry.values(), key=lambda card: card.complexity)
        standard = [card for card in cards if card.standard and getattr(card, kind)]
        choices = [ModelChoice(model=card.name) for card in standard if not card.unavailable]
    entries: list[Entry] = []
    notices: list[str] = []
    for choice in choices:
        for card in _cards_for(choice, registry, kind, notices):
            entry = _entry(card, choice, experiment, kind)
            if entry not in entries:
                entries.append(entry)
    if experiment.features.bins:
        entries = _with_edited_scorecards(entries, experiment.features.bins)
    _check(entries, experiment)
    free = [entry.name for entry in entries if not entry.monotone]
    only_blends_are_free = all(entry.monotone or entry.is_blend for entry in entries)
    if experiment.features.monotone and not only_blends_are_free:  # a blend follows its models
        notices.append(
            f"features.monotone has no effect on {listing(free)}, which cannot take constraints."
        )
    return entries, notices


def _with_edited_scorecards(entries: list[Entry], bins: dict[str, OwnBins]) -> list[Entry]:
    """Enters each scorecard twice: as it is found, and with the modeller's bins."""
    if not any(entry.scorecard for entry in entries):
        raise InputError(
            "features.bins shapes a scorecard, and none is among the models. Add scorecard to them."
        )
    extended = []
    for entry in entries:
        extended.append(entry)
        if not entry.scorecard:
            continue
        if entry.encoder:
            raise InputError(
                f"features.bins is in the columns' own units, so '{entry.name}' can have no "
                "encoder. Remove one of them."
            )
        summary = "A scorecard with the modeller's own bins"
        changes = {"name": f"{entry.name}_edited", "summary": summary, "own_bins": bins}
        extended.append(entry.model_copy(update=changes))
    return extended


def _cards_for(
    choice: ModelChoice, registry: dict[str, Card], kind: str, notices: list[str]
) -> list[Card]:
    pattern = "*" if choice.model == "all" else choice.model
    if pattern in registry:
        found = [registry[pattern]]
    else:
        found = [card for name, card in registry.items() if fnmatchcase(name, pattern)]
    if not found:
        members = [card for card in registry.values() if pattern in card.sets]
        found = sorted(members, key=lambda card: card.complexity)
    if not found:
        raise InputError(
            f"Unknown model '{choice.model}'. {suggest(choice.model, registry)} `credit-bench "
            "models` lists all."
        )
    suited = [card for card in found if getattr(card, kind)]
    if not suited:
        others = listing((name for name, card in registry.items() if getattr(card, kind)), 30)
        raise InputError(f"The model '{choice.model}' does not support {kind}. These do: {others}.")
    absent = {card.name: card.unavailable for card in suited if card.unavailable}
    install = next(iter(absent.values()), None)
    if len(absent) == len(suited):
        raise InputError(
            f"The model '{choice.model}' is unavailable. In the checkout, run: {install}"
        )
    if absent:
        notices.append(f"Left out as unavailable: {listing(absent)}. Run: {install}")
    return [card for card in suited if card.name not in absent]


def _entry(card: Card, choice: ModelChoice, experiment: Experiment, kind: str) -> Entry:
    values: dict[str, Any] = card.model_dump() | {"sources": card.sources}
    changes = getattr(card, kind)
    if isinstance(changes, dict):
        values = merged(values, changes)
    searched = {key: each for key, each in values["search"].items() if key not in choice.params}
    usual_encoder = experiment.features.encoder if values["prepare"] == "linear" else None
    parts = [
        card.name,
        _sampler_name(choice.sampling),
        choice.encoder,
        choice.method,
        "one_se" if choice.one_se else None,
        f"without_{choice.drop[0]}" if choice.drop else None,
        "etc" if len(choice.drop) > 1 else None,
    ]
    values |= {
        "name": choice.name or "_".join(filter(None, parts)),
        "params": values["params"] | choice.params,
        "search": searched if choice.search is None else choice.search,
        "sampling": choice.sampling,
        "drop": choice.drop,
        "encoder": choice.encoder or usual_encoder,
        "method": choice.method or experiment.tuning.method,
        "one_se": experiment.tuning.one_se if choice.one_se is None else choice.one_se,
    }
    values["thin"] = values["thin"] and experiment.tuning.thin and not _balances_classes(values)
    changes_data = choice.sampling or choice.encoder or choice.drop
    if card.is_blend and (changes_data or set(choice.params) - {"exportable"}):
        raise InputError(
            "The blend averages the other models, and takes no sampling, encoder or drop, and no "
            "params but exportable. Remove them."
        )
    return validated(Entry, values, f"In the model '{values['name']}'")


def _balances_classes(values: dict[str, Any]) -> bool:
    """Tells whether a model sets the weight of the good borrowers itself, and so needs them all."""
    settings = {*values["params"], *values["search"]}
    return bool(values["sampling"] or values["weights"] or settings & _BALANCING)


def _sampler_name(sampling: Sampling | None) -> str | None:
    if sampling is None:
        return None
    check_sampler(sampling)
    path = sampling if isinstance(sampling, str) else sampling["class"]
    return re.split("[.:]", path)[-1].lower()


def _check(entries: list[Entry], experiment: Experiment) -> None:
    names = [entry.name for entry in entries]
    if experiment.data.incumbent:
        names.append("incumbent")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Two models are called '{repeated[0]}'. Give one another name: "
            f"{{model: ..., name: ...}}."
        )
    blends = sum(entry.is_blend for entry in entries)
    if blends and len(entries) - blends < 2:
        raise InputError("The blend needs at least two other models. Add them to --models.")
    wanted = {
        "money.baseline": filter(None, [experiment.money.baseline]),
        "report.explain": experiment.report.explain or [],
    }
    for key, listed in wanted.items():
        for name in listed:
            if name not in names:
                raise InputError(
                    f"{key} names '{name}', which is not among the models. {suggest(name, names)}"
                )
