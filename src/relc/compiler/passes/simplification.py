"""Rewrites of a circuit that keep its function and expose more modules."""

from __future__ import annotations

from relc.compiler.passes.circuit import Circuit


def simplify(circuit: Circuit, root: int) -> int:
    """A literal with the same function, in which no series is the only user of another."""
    uses = circuit.uses(root)
    gates = circuit.gates
    inlined = {
        child >> 1
        for number in uses
        if gates[number].kind == "all"
        for child in gates[number].children
        if not child & 1 and uses[child >> 1] == 1 and gates[child >> 1].kind == "all"
    }
    new: dict[int, int] = {}
    for number in uses:
        gate = gates[number]
        if not gate.children:
            new[number] = 2 * number
        elif number not in inlined:
            children, pending = [], list(reversed(gate.children))
            while pending:
                child = pending.pop()
                if child >> 1 in inlined:
                    pending.extend(reversed(gates[child >> 1].children))
                else:
                    children.append(new[child >> 1] ^ (child & 1))
            new[number] = circuit.like(gate, children)
    return new[root >> 1] ^ (root & 1)
