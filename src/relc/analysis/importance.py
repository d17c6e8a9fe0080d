"""How much each component matters to a block: five measures from one backward pass over its modules."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from relc.analysis.conditioning import Conditioned, conditioned
from relc.analysis.subjects import Subject, subjects
from relc.compiler.passes.modules import Decomposition
from relc.ir.model import Model, Section
from relc.ir.numbers import Array, Number
from relc.ir.operators.probability import AllOf, stack_numbers
from relc.runtime.text import cut_lines, number_text, table_lines

COLUMNS = {
    "probability": "failure",
    "birnbaum": "Birnbaum",
    "criticality": "criticality",
    "fussell_vesely": "Fussell-Vesely",
    "achievement_worth": "achievement",
    "reduction_worth": "reduction",
}


class Influence(NamedTuple):
    """The block's failure probability if an item works, if it has failed, and the second less the first."""

    if_works: float
    if_fails: float
    slope: float

    def through(self, inner: Conditioned) -> Influence:
        """That of one of this module's inputs."""
        up, down = (float(case.value * self.if_works + case.rest * self.if_fails) for case in inner[:2])
        return Influence(up, down, float(inner.slope * self.slope))

    def signed(self, literal: int) -> Influence:
        return Influence(self.if_fails, self.if_works, -self.slope) if literal & 1 else self


def importance(model: Model, point: Array) -> Section:
    data, lines = {}, []
    for subject in subjects(model, point, "importance"):
        failure, measures = _measures(subject)
        data[subject.name] = {
            name: {key: _strict(value) for key, value in row.items()} for name, row in measures.items()
        }
        lines += [f"{subject.heading}: failure probability {number_text(failure)}", *_table(measures)]
    return Section("importance", data, "Importance", tuple(lines))


def _measures(subject: Subject) -> tuple[float, dict[str, dict[str, float]]]:
    """The block's failure probability, and each part's measures, the most critical first."""
    failure, influences = _influences(subject.decomposition, subject.chances)
    rows = {
        part.name: {
            "birnbaum": slope + 0.0,
            "criticality": _ratio(slope, failure, chance.rest),
            "fussell_vesely": _ratio(if_fails, failure, chance.rest),
            "achievement_worth": _ratio(if_fails, failure),
            "reduction_worth": _ratio(failure, if_works),
            "probability": chance.rest,
        }
        for part, chance, (if_works, if_fails, slope) in zip(
            subject.decomposition.parts, subject.chances, influences
        )
    }
    return failure, dict(sorted(rows.items(), key=lambda row: -row[1]["birnbaum"] * row[1]["probability"]))


def _influences(decomposition: Decomposition, chances: Sequence[Number]) -> tuple[float, list[Influence]]:
    items = [Number(1.0, 0.0), *chances]

    def signed(literal: int) -> Number:
        return items[literal >> 1].flipped() if literal & 1 else items[literal >> 1]

    for inputs, structure in decomposition.modules:
        given = [signed(literal) for literal in inputs]
        items.append(
            AllOf().value(given) if structure is None else structure.probability(stack_numbers(given))
        )
    failure = float(signed(decomposition.root).rest)
    found = {decomposition.root >> 1: Influence(0.0, 1.0, 1.0).signed(decomposition.root)}
    for item, (inputs, structure) in reversed(list(enumerate(decomposition.modules, len(chances) + 1))):
        if item in found:
            outer = found[item]
            for literal, inner in zip(inputs, conditioned(structure, [signed(each) for each in inputs])):
                found[literal >> 1] = outer.through(inner).signed(literal)
    irrelevant = Influence(failure, failure, 0.0)
    return failure, [found.get(item, irrelevant) for item in range(1, len(chances) + 1)]


def _ratio(numerator: float, denominator: float, factor: float = 1.0) -> float:
    if denominator == 0:
        return math.inf if numerator * factor else math.nan
    return factor * (numerator / denominator) + 0.0


def _strict(value: float) -> float | str | None:
    """JSON has no infinite numbers."""
    return None if math.isnan(value) else "Infinity" if math.isinf(value) else value


def _table(measures: Mapping[str, Mapping[str, float]]) -> list[str]:
    def text(value: float) -> str:
        return "undefined" if math.isnan(value) else "infinite" if math.isinf(value) else f"{value:.4g}"

    rows = [[name, *(text(row[key]) for key in COLUMNS)] for name, row in measures.items()]
    return [f"  {line}" for line in cut_lines(table_lines(["component", *COLUMNS.values()], rows))]
