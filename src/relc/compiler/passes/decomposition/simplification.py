"""Rewrites of a circuit that keep its function, expose more modules and leave less work for diagrams.

A parallel group is a negated series of negations, so each rule for a series is also its dual.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from relc.compiler.passes.decomposition.circuit import Circuit

# How often each gate is a child, children first.
Uses: TypeAlias = Mapping[int, int]
# New children for some gates. They may be gates that were added for the purpose.
Changes: TypeAlias = dict[int, Sequence[int]]

# Each round takes time in proportion to the circuit, and late rounds gain little.
MOST_ROUNDS = 8


def simplify(circuit: Circuit, root: int) -> int:
    """A literal with the same function, in which no series is the only user of another."""
    root, uses = _flattened(circuit, root)
    for _ in range(MOST_ROUNDS):
        before = root
        for rule in (_assume_siblings, _group_twins, _factor):
            if max(uses.values()) > 1 and (changes := rule(circuit, uses)):
                root, uses = _flattened(circuit, _rebuilt(circuit, root, changes))
        if root == before:
            break
    return root


def _rebuilt(circuit: Circuit, root: int, changes: Changes) -> int:
    new: dict[int, int] = {}
    pending = [root >> 1]
    while pending:
        number = pending.pop()
        if number in new:
            continue
        gate = circuit.gates[number]
        old = changes.get(number, gate.children)
        if missing := [child >> 1 for child in old if child >> 1 not in new]:
            pending += [number, *reversed(missing)]
        else:
            children = tuple([new[child >> 1] ^ (child & 1) for child in old])
            new[number] = 2 * number if children == gate.children else circuit.like(gate, children)
    return new[root >> 1] ^ (root & 1)


def _flattened(circuit: Circuit, root: int) -> tuple[int, Uses]:
    uses, gates = circuit.uses(root), circuit.gates
    inlined = {
        child >> 1
        for number in uses
        if gates[number].kind == "all"
        for child in gates[number].children
        if not child & 1 and uses[child >> 1] == 1 and gates[child >> 1].kind == "all"
    }
    if not inlined:
        return root, uses
    changes: Changes = {}
    for number in uses:
        if gates[number].kind == "all" and number not in inlined:
            children, pending = [], list(reversed(gates[number].children))
            while pending:
                child = pending.pop()
                if child >> 1 in inlined:
                    pending.extend(reversed(gates[child >> 1].children))
                else:
                    children.append(child)
            changes[number] = children
    root = _rebuilt(circuit, root, changes)
    return root, circuit.uses(root)


def _assume_siblings(circuit: Circuit, uses: Uses) -> Changes:
    """In series(a, b), the gates that only b uses may take a as working."""
    changes: Changes = {}
    assumed: dict[int, int] = {}
    pending = [number for number, count in uses.items() if count > 1] + [max(uses)]
    made: list[list[int]] = []
    while pending:
        number = pending.pop()
        if number < 0:
            for child in made.pop():
                del assumed[child]
            continue
        gate = circuit.gates[number]
        children = [assumed[c >> 1] ^ (c & 1) if c >> 1 in assumed else c for c in gate.children]
        if tuple(children) != gate.children:
            changes[number] = children
        fresh = {c >> 1: c & 1 for c in children if c > 1 and uses[c >> 1] > 1} if gate.kind == "all" else {}
        assumed.update(fresh)
        made.append(list(fresh))
        pending += [
            -1,
            *(c >> 1 for c in gate.children if uses[c >> 1] == 1 and c >> 1 > circuit.input_count),
        ]
    return changes


def _group_twins(circuit: Circuit, uses: Uses) -> Changes:
    """Self-contained children that are in exactly the same series become one child, which is a module."""
    parents: defaultdict[int, list[int]] = defaultdict(list)
    self_contained: set[int] = set()
    for number in uses:
        gate = circuit.gates[number]
        if all(uses[child >> 1] == 1 and child >> 1 in self_contained for child in gate.children):
            self_contained.add(number)
        if gate.kind == "all":
            for child in gate.children:
                if child >> 1 in self_contained:
                    parents[child].append(number)
    twins: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for child, numbers in parents.items():
        if 1 < len(numbers) == uses[child >> 1]:
            twins[tuple(numbers)].append(child)
    groups = {
        child: group for g in twins.values() if len(g) > 1 for group in [circuit.all_of(g)] for child in g
    }
    return {
        number: [groups.get(child, child) for child in circuit.gates[number].children]
        for number in {number for child in groups for number in parents[child] if 2 * number != groups[child]}
    }


def _factor(circuit: Circuit, uses: Uses) -> Changes:
    """series(parallel(a, b), parallel(a, c)) is parallel(a, series(b, c))."""
    changes: Changes = {}
    gates = circuit.gates
    for number in uses:
        if gates[number].kind != "all":
            continue
        terms = {
            child: gates[child >> 1].children
            for child in gates[number].children
            if child & 1 and gates[child >> 1].kind == "all" and uses[child >> 1] == 1
        }
        holders: defaultdict[int, list[int]] = defaultdict(list)
        for child, term in terms.items():
            for literal in term:
                holders[literal].append(child)
        merged: dict[int, int] = {}
        for candidates in sorted((h for h in holders.values() if len(h) > 1), key=len, reverse=True):
            group = [child for child in candidates if child not in merged]
            if len(group) > 1:
                counts = Counter(literal for child in group for literal in terms[child])
                rests = [circuit.all_of(x for x in terms[child] if counts[x] < len(group)) for child in group]
                common = [literal for literal, count in counts.items() if count == len(group)]
                merged.update(dict.fromkeys(group, circuit.all_of([*common, circuit.any_of(rests)]) ^ 1))
        if merged:
            changes[number] = [merged.get(child, child) for child in gates[number].children]
    return changes
