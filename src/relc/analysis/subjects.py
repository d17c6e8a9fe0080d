"""The blocks that importance and cut sets are given for, with their parts' probabilities at one design."""

from __future__ import annotations

from typing import NamedTuple

from relc.compiler.measures import part_works, part_works_at
from relc.compiler.passes.modules import Decomposition, decompose
from relc.ir.blocks import LimitState, NamedBlock, Part, walk_blocks
from relc.ir.model import Model
from relc.ir.numbers import Array, Number
from relc.ir.source import RelError
from relc.runtime.text import number_text


class Subject(NamedTuple):
    """`heading` is the name, with the time if one was needed. `chances` go with the decomposition's parts."""

    name: str
    heading: str
    decomposition: Decomposition
    chances: list[Number]


def subjects(model: Model, point: Array, analysis: str) -> list[Subject]:
    """Every system, fault and network that no other uses, apart from those with limit states."""
    named = [each for each in model.blocks.values() if each.kind != "component"]
    used = set(walk_blocks(child for each in named for child in each.block.children))
    tops = [
        each
        for each in named
        if each.block not in used and not any(isinstance(b, LimitState) for b in walk_blocks([each.block]))
    ]
    if not tops:
        raise RelError(f"{analysis} needs a system, fault or network made of components; the model has none")
    return [_subject(model, point, each, analysis) for each in tops]


def _subject(model: Model, point: Array, named: NamedBlock, analysis: str) -> Subject:
    try:
        decomposition = decompose(named.block)
    except RelError as error:
        raise error.at(named.span) from None
    ageing = next((part for part in decomposition.parts if part.reliability is None), None)
    if ageing is None:
        heading, works = named.name, [part_works(part) for part in decomposition.parts]
    elif named.times:
        times = model.program(named.times).values(point)
        latest = max(named.times, key=lambda time: float(times[time].value))
        heading = f"{named.name} at time {number_text(float(times[latest].value))}"
        works = [part_works_at(part, latest) for part in decomposition.parts]
    else:
        raise _needs_time(named, ageing, analysis)
    values = model.program(works).values(point)
    chances = [Number(float(values[each].value), float(values[each].rest)) for each in works]
    return Subject(named.name, heading, decomposition, chances)


def _needs_time(named: NamedBlock, part: Part, analysis: str) -> RelError:
    return RelError(
        f"{analysis} of `{named.name}` needs a time, since `{part.name}` has a `life`",
        named.span,
        f"add one: `report mission = reliability({named.name}, at = 1 * year)`",
    )
