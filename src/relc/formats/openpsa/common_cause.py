"""Common-cause groups. Each subset of members that can fail together becomes a component of its own."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import comb

from relc.compiler.limits import MAX_COMMON_CAUSE_EVENTS
from relc.formats.openpsa.definitions import Definition
from relc.formats.openpsa.document import Element
from relc.formats.openpsa.expressions import Context, Expressions
from relc.formats.openpsa.terms import Term, chain, number
from relc.formats.openpsa.text import Names, comments, quoted

_FIRST_LEVELS = {"beta-factor": 2, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}


def write_group(
    group: Definition, members: Sequence[Definition], expressions: Expressions, names: Names
) -> list[str]:
    element, context, size = group.element, Context(group.scope), len(members)
    model = element.attributes["model"]
    if model not in _FIRST_LEVELS:
        raise element.error(
            f"the common-cause model `{model}` is not supported", f"expected {', '.join(_FIRST_LEVELS)}"
        )
    if size < 2:
        raise element.error(f"the common-cause group `{group.name}` needs at least 2 members")
    _, distribution, listed = element.children
    if distribution.tag != "distribution":
        raise distribution.misplaced("`<distribution>`")
    total = expressions.probability(
        distribution.arguments(1)[0], context, f"the probability of `{group.name}`"
    )
    factors = [
        expressions.probability(factor, context, f"a factor of `{group.name}`")
        for factor in _factors_by_level(listed, model, size)
    ]
    shares = _shares(listed, model, factors, size)
    if sum(comb(size, level) for level in shares) > MAX_COMMON_CAUSE_EVENTS:
        raise element.error(
            f"`{group.name}` gives more than the limit of {MAX_COMMON_CAUSE_EVENTS:,} common-cause events"
        )
    lines = comments(element, f"Common-cause group {group.name}, {model} model")
    causes: dict[Definition, list[str]] = {member: [] for member in members}
    for level, share in shares.items():
        probability = names.fresh(f"{group.name}_level_{level}")
        lines.append(f"let {probability} = {chain('mul', share, total).text.code}")
        for subset in combinations(enumerate(members, 1), level):
            suffix = "all" if level == size else "_".join(str(position) for position, _ in subset)
            name = names.fresh(f"{group.name}_{suffix}")
            shown = quoted(f"[{' '.join(member.name for _, member in subset)}]")
            lines.append(f"component {name} {shown} {{ failure = {probability} }}")
            for _, member in subset:
                causes[member].append(name)
    return lines + [f"fault {names.declared(member)} = {' or '.join(causes[member])}" for member in members]


def _factors_by_level(listed: Element, model: str, size: int) -> list[Element]:
    """The expression of each factor, from the model's first level up."""
    factors = listed.arguments() if listed.tag == "factors" else [listed]
    first = _FIRST_LEVELS[model]
    by_level: dict[int, Element] = {}
    level = first - 1
    for factor in factors:
        if factor.tag != "factor":
            raise factor.misplaced("`<factor>`")
        level = factor.whole_number("level") if "level" in factor.attributes else level + 1
        if by_level and model == "beta-factor":
            raise factor.error("the beta-factor model has only one factor")
        if not first <= level <= size:
            raise factor.error(f"the level is {level}, but in this group levels run from {first} to {size}")
        if level in by_level:
            raise factor.error(f"there is already a factor of level {level}")
        [by_level[level]] = factor.arguments(1)
    missing = [level for level in range(first, max(by_level)) if level not in by_level]
    if missing and model != "beta-factor":
        raise listed.error(f"the factor of level {missing[0]} is missing")
    return [by_level[level] for level in sorted(by_level)]


def _shares(listed: Element, model: str, factors: list[Term], size: int) -> dict[int, Term]:
    """For each level, the probability of one event of that many members, over a member's total."""
    one = number(1)
    if model == "beta-factor":
        return {1: chain("sub", one, factors[0]), size: factors[0]}
    total = sum(factor.value for factor in factors)
    if model == "phi-factor":
        if abs(total - 1) > 1e-4:
            raise listed.error(f"phi factors must sum to 1, but these sum to {total:g}")
        return dict(enumerate(factors, 1))
    if model == "MGL":
        stops = [[chain("sub", one, factor)] for factor in factors] + [[]]
        spread = [chain("mul", *factors[:count], *stop) for count, stop in enumerate(stops)]
    else:
        if total == 0:
            raise listed.error("the alpha factors are all 0")
        # Testing that is not staggered.
        weighted = [chain("mul", number(k), alpha) if k > 1 else alpha for k, alpha in enumerate(factors, 1)]
        spread = [chain("div", term, chain("add", *weighted)) for term in weighted]
    return {
        level: term if level in (1, size) else chain("div", term, number(comb(size - 1, level - 1)))
        for level, term in enumerate(spread, 1)
    }
