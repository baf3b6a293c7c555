"""Writes a scorecard as a PMML 4.4 document: its bins, its reason codes and its answers."""

from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from credit_bench import __version__
from credit_bench.data.conformer import Conformer
from credit_bench.data.schema import UNSEEN
from credit_bench.errors import InputError
from credit_bench.features.encoders import Scale
from credit_bench.features.preparation import Number
from credit_bench.features.recipe import LARGEST_RATIO
from credit_bench.files.chunk import Chunk
from credit_bench.learners.member import Member
from credit_bench.models.protocols import PointsTable, ScorecardVariable
from credit_bench.scoring.answers import answer_of
from credit_bench.scoring.pmml_variables import Variables
from credit_bench.scoring.pmml_xml import (
    apply,
    case,
    compared,
    compound,
    declared,
    document,
    element,
    free_name,
    if_known,
    is_writable,
    one_of,
    visible,
    word,
)
from credit_bench.scoring.reasons import reason_codes
from credit_bench.scoring.scorer import Scorer
from credit_bench.scoring.sql import grouped
from credit_bench.scoring.sql_models import last_double, points_of
from credit_bench.scoring.sql_query import content_of

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_SAME_PD = 1e-9  # as a share of it
_FAR = 700  # the exponential of more overflows


class PmmlScorecard:
    """Holds the parts of one scorecard's file, whose answer has so many `reasons`.

    `edges` has the numbers that each variable is compared with. `outputs` has the name of each
    part of the answer, which is another where a column has that name.
    """

    def __init__(self, scorer: Scorer, reasons: int) -> None:
        assert scorer.scorecard
        self._scorer = scorer
        self._member: Member = scorer.scorecard
        self._card: PointsTable = self._member.estimator.card()
        self._reasons = [f"reason_{rank + 1}" for rank in range(reasons)]
        self._variables = Variables(scorer.schema, scorer.recipe)
        self._taken = self._variables.fields.taken
        answers = ["points", *scorer.policy.answer_types, *self._reasons, "notes"]
        self.outputs = {name: self._output_name(name) for name in answers}
        self.edges: list[set[float]] = [set() for _ in scorer.schema.variables]
        self._codes = _reason_codes(scorer.schema.names)
        self._characteristics = self._all_characteristics()
        self._faulty = self._variables.faulty_column()
        self._target = free_name("total points", self._taken)
        self._output = self._all_outputs()

    @property
    def warnings(self) -> list[str]:
        renamed = [
            f"The model has a column named '{name}', so that output is named '{given}'."
            for name, given in self.outputs.items()
            if name != given
        ]
        return self._scorer.warnings + renamed

    def expected(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Gives the model's own answers to these rows, under the names of the file's outputs."""
        scorer = self._scorer
        x = Conformer(scorer.inputs).matrix(Chunk(rows))
        answers = pd.DataFrame(answer_of(scorer, x, scorer.score(x), reasons=0))
        answers["grade"] = answers["grade"].map(visible)
        reasons = reason_codes(scorer, x, len(self._reasons), self._codes)
        return answers.join(reasons).rename(columns=self.outputs)

    def text(self, test_file: str, test_sha256: str) -> str:
        """Writes the file, whose header names its test rows."""
        inputs = self._variables.inputs
        fields = [
            declared("DataField", each.name, False, displayName=f"{each.label}: {content_of(each)}")
            for each in inputs
        ]
        fields.append(declared("DataField", self._target, True))
        used = [element("MiningField", name=each.name) for each in inputs]
        used.append(element("MiningField", name=self._target, usageType="target"))
        scorecard = element(
            "Scorecard",
            element("MiningSchema", *used),
            element("Output", *self._output),
            element("LocalTransformations", *self._variables.fields.derived),
            element("Characteristics", *self._characteristics, *self._guard()),
            modelName=self._scorer.description.name,
            functionName="regression",
            initialScore=self._card.base,
            useReasonCodes="true",
            reasonCodeAlgorithm="pointsBelow",
            baselineMethod="other",
        )
        root = element(
            "PMML",
            self._header(test_file, test_sha256),
            element("DataDictionary", *fields, numberOfFields=len(fields)),
            element("TransformationDictionary", *self._variables.functions()),
            scorecard,
            xmlns=_NAMESPACE,
            version="4.4",
        )
        return document(root)

    def _header(self, test_file: str, test_sha256: str) -> Element:
        notes = [
            *(f"WARNING: {warning}" for warning in self.warnings),  # its reader sees no terminal
            f"No PMML engine has run this file. Run the made-up rows in {test_file} through yours, "
            "and compare its answers with the columns that start with expected_.",
            f"The SHA-256 of that file is {test_sha256}.",
            "Every column is declared as text, so that no engine takes a faulty number for a "
            "blank. Such a row gets no answer.",
            "The points of each bin are under Characteristics, at the end. A baseline is the "
            "points of the best bin, less a small fraction that settles ties between reasons.",
        ]
        return element(
            "Header",
            element("Application", name="credit-bench", version=__version__),
            *(element("Annotation", text=note) for note in notes),
            description=f"The model {self._scorer.description.name}",
        )

    def _output_name(self, name: str) -> str:
        """Names an output. The column keeps its name, or an engine would take it for a blank."""
        while name in self._taken:
            name = f"model_{name}"
        return free_name(name, self._taken)

    def _all_characteristics(self) -> list[Element]:
        origins = self._member.preparation.origins
        columns: dict[int, list[ScorecardVariable]] = {}
        for column in self._card.used:
            columns.setdefault(origins[column.column], []).append(column)
        if not columns:
            raise InputError(
                "No variable of this scorecard is worth a whole point, and PMML needs one. Export "
                "another model."
            )
        # Engines differ on ties, and on whether no points lost is a reason. A baseline that is a
        # little lower for each later variable leaves them neither question.
        decimals = len(str(len(columns))) + 1
        characteristics = []
        for place, (j, own) in enumerate(sorted(columns.items()), 1):
            is_number = self._scorer.schema.variables[j].levels is None
            attributes = self._ranges(j, own) if is_number else self._groups(j, own)
            best = sum(column.most_points for column in own)
            baseline = round(best - place / 10**decimals, decimals)
            code = self._codes[j]
            characteristics.append(
                element(
                    "Characteristic",
                    *attributes,
                    name=code,
                    reasonCode=code,
                    baselineScore=baseline,
                )
            )
        return characteristics

    def _groups(self, j: int, own: list[ScorecardVariable]) -> list[Element]:
        """Writes a category's bins, each with the levels that get the same points."""
        field, values = self._variables.category(j)
        states = np.r_[np.nan, UNSEEN, np.arange(len(values) - 2)]
        points = points_of(self._member, own, j, states)
        groups = grouped(zip(values, points.tolist(), strict=True))
        return [_attribute(one_of(field, groups[each]), each) for each in sorted(groups)]

    def _ranges(self, j: int, own: list[ScorecardVariable]) -> list[Element]:
        """Writes a number's bins. The first that holds counts, so the codes precede the ranges."""
        field = self._variables.number(j)
        codes = self._scorer.schema.variables[j].special
        edges = _edges_of(self._member, j, own)
        self.edges[j].update(edges)
        predicates = [element("SimplePredicate", field=field, operator="isMissing")]
        predicates += [compared(field, "equal", code) for code in codes]
        for low, high in pairwise([-np.inf, *edges, np.inf]):
            ends = {"greaterThan": low, "lessOrEqual": high}
            bounds = [compared(field, side, end) for side, end in ends.items() if np.isfinite(end)]
            predicates.append(compound("and", bounds) if bounds else element("True"))
        inside = np.array([*edges, LARGEST_RATIO])
        inside = np.where(np.isin(inside, codes), np.nextafter(inside, -np.inf), inside)
        points = points_of(self._member, own, j, np.r_[np.nan, codes, inside])
        return list(map(_attribute, predicates, points))

    def _guard(self) -> list[Element]:
        """Writes the characteristic that leaves a row with a faulty number without any total."""
        if self._faulty is None:
            return []
        no_points = case([(apply("isMissing", self._faulty), 0)])
        attribute = element("Attribute", element("True"), element("ComplexPartialScore", no_points))
        name = free_name("a number cannot be read", set(self._codes))
        return [element("Characteristic", attribute, name=name, reasonCode=name, baselineScore=-1)]

    def _all_outputs(self) -> list[Element]:
        """Writes the answer. All of it follows from the total, so the model gives it for each."""
        card = self._card
        lowest = card.base + sum(each.points.min() for each in card.used)
        highest = card.base + sum(each.points.max() for each in card.used)
        totals = np.arange(lowest, highest + 1)
        answers = self._scorer.policy.answer(expit(card.raw_log_odds(totals)))
        points = self.outputs["points"]
        outputs = [declared("OutputField", points, True, feature="predictedValue")]
        for name, kind in self._scorer.policy.answer_types.items():
            values = np.asarray(answers[name])
            formula = _pd_formula(points, totals, values) if name == "pd" else None
            value = _by_total(points, totals, values) if formula is None else formula
            outputs.append(self._worked_out(name, value, is_number=kind is float))
        outputs += self._reason_outputs()
        if self._faulty:
            note = apply("concat", self._faulty, word(": the cell must hold a plain number."))
            outputs.append(self._worked_out("notes", if_known([self._faulty], note)))
        return outputs

    def _reason_outputs(self) -> list[Element]:
        """Writes the reasons. An engine may repeat the last one where a borrower has too few."""
        outputs = []
        earlier = None
        for rank, name in enumerate(self._reasons, 1):
            code = free_name(f"reason code {rank}", self._taken)
            ranked = {"feature": "reasonCode", "rank": str(rank), "isFinalResult": "false"}
            outputs.append(declared("OutputField", code, False, **ranked))
            reason = case([(apply("notEqual", code, earlier), code)]) if earlier else code
            outputs.append(self._worked_out(name, if_known([self.outputs["points"], code], reason)))
            earlier = code
        return outputs

    def _worked_out(self, name: str, value: Element, is_number: bool = False) -> Element:
        name = self.outputs[name]
        return declared("OutputField", name, is_number, value, feature="transformedValue")


def _reason_codes(names: list[str]) -> list[str]:
    taken = set(filter(is_writable, names))
    return [name if is_writable(name) else free_name(name, taken) for name in names]


def _attribute(predicate: Element, points: float) -> Element:
    return element("Attribute", predicate, partialScore=points)


def _edges_of(member: Member, j: int, own: list[ScorecardVariable]) -> list[float]:
    """Gives the edges of a number's bins in its own unit, also where an encoder comes first."""
    preparation = member.preparation
    main = preparation.origins.index(j)
    edges = np.array([edge for each in own if each.column == main for edge in each.edges])
    step = preparation.steps[j]
    assert isinstance(step, Number)
    precision = np.float64 if preparation.kind in ("frame", "linear") else np.float32
    if step.code == Scale() and precision is np.float64:
        return edges.tolist()

    def is_up_to_edge(amounts: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return step.code(amounts).astype(precision) <= edges

    at_lowest = is_up_to_edge(np.full(len(edges), -LARGEST_RATIO))
    at_highest = is_up_to_edge(np.full(len(edges), LARGEST_RATIO))
    found = last_double(lambda amounts: is_up_to_edge(amounts) == at_lowest, len(edges))
    return np.unique(found[at_lowest != at_highest]).tolist()


def _by_total(points: str, totals: np.ndarray, values: np.ndarray) -> Element:
    """Writes a table of ranges of the total, each with its value."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    bins = []
    for start, end in pairwise([*starts, len(totals)]):
        ends = {"leftMargin": totals[start], "rightMargin": totals[end - 1]}
        interval = element("Interval", closure="closedClosed", **ends)
        bins.append(element("DiscretizeBin", interval, binValue=values[start]))
    is_number = values.dtype == float
    table = element("Discretize", *bins, field=points, dataType="double" if is_number else "string")
    # Without the product, PMML4S gives a table's number as text.
    return if_known([points], apply("*", 1, table) if is_number else table)


def _pd_formula(points: str, totals: np.ndarray, pds: np.ndarray) -> Element | None:
    """Writes the PD as a logistic curve between two limits, if that gives it for every total.

    It does unless the calibration is isotonic.
    """
    least, most = pds.min(), pds.max()
    is_free = (pds > least) & (pds < most)
    if is_free.sum() < 2:
        return None
    line = np.polyfit(totals[is_free], logit(pds[is_free]), 1)
    slope, intercept = (float(f"{each:.14g}") for each in line)
    log_odds = intercept + slope * totals
    is_exact = np.allclose(expit(log_odds).clip(least, most), pds, rtol=_SAME_PD, atol=0)
    if not is_exact or np.abs(log_odds).max() > _FAR:
        return None
    good_odds = apply("exp", apply("-", apply("*", -slope, points), intercept))
    curve = apply("/", 1, apply("+", 1, good_odds))
    return if_known([points], apply("min", apply("max", curve, least), most))
