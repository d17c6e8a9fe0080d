"""Builds minima and maxima, and factors a long maximum of minima (or the reverse) without changing it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence

from relc.ir.expressions import Expression, node
from relc.ir.operators.arithmetic import Extreme

# A term is a set of positions in the list of parts. Numbers hash alike in every run, and nodes do not.
Term = frozenset[int]


def extreme_of(largest: bool, arguments: Iterable[Expression]) -> Expression:
    distinct = list(dict.fromkeys(arguments))
    return distinct[0] if len(distinct) == 1 else node(Extreme(largest), *distinct)


def factored_extreme(
    largest: bool, arguments: Sequence[Expression], closed: Container[Expression]
) -> Expression:
    """The extreme of the arguments, in fewer operations. Nodes in `closed` are not looked into."""
    positions: dict[Expression, int] = {}
    terms: dict[Term, None] = {}
    for argument in arguments:
        is_open = argument.operator == Extreme(not largest) and argument not in closed
        members = argument.arguments if is_open else (argument,)
        terms[frozenset([positions.setdefault(member, len(positions)) for member in members])] = None
    if sum(map(len, terms)) == len(positions):
        return extreme_of(largest, arguments)
    return _factored(largest, list(terms), list(positions))


def _merge_partners(largest: bool, terms: list[Term], parts: list[Expression]) -> list[Term]:
    """Parts with the same partners become one: max(min(a, c), min(b, c)) is min(max(a, b), c)."""
    while True:
        partners: defaultdict[int, list[Term]] = defaultdict(list)
        for term in terms:
            for member in term:
                partners[member].append(term - {member})
        groups: defaultdict[frozenset[Term], list[int]] = defaultdict(list)
        for member in sorted(partners):
            groups[frozenset(partners[member])].append(member)
        merged, dropped = {}, set()
        for first, *others in groups.values():
            if others:
                merged[first] = len(parts)
                parts.append(extreme_of(largest, [parts[member] for member in (first, *others)]))
                dropped.update(others)
        if not merged:
            return terms
        terms = [frozenset([merged.get(m, m) for m in term]) for term in terms if dropped.isdisjoint(term)]


def _factored(largest: bool, terms: list[Term], parts: list[Expression]) -> Expression:
    """Takes shared parts out of their terms, the commonest first, as Horner's rule does."""
    terms = _merge_partners(largest, terms, parts)
    holders: defaultdict[int, list[Term]] = defaultdict(list)
    for term in terms:
        for member in term:
            holders[member].append(term)
    left, branches = dict.fromkeys(terms), []
    for member in sorted(holders, key=lambda member: (-len(holders[member]), member)):
        sharing = [term for term in holders[member] if term in left]
        if len(sharing) > 1:
            for term in sharing:
                del left[term]
            common = frozenset.intersection(*sharing)
            rests = [term - common for term in sharing]
            # An empty rest is a term that the others contain, so they can never pass it.
            inner = [_factored(largest, rests, parts)] if all(rests) else []
            branches.append(extreme_of(not largest, [*(parts[m] for m in sorted(common)), *inner]))
    branches += [extreme_of(not largest, [parts[m] for m in sorted(term)]) for term in left]
    return extreme_of(largest, branches)
