"""Decision diagrams of large modules, built with OxiDD."""

from __future__ import annotations

import numpy as np

from relc.compiler.passes.boolean_functions import gate_function
from relc.compiler.passes.circuit import Logic
from relc.compiler.passes.diagrams import MOST_DIAGRAM_NODES, too_large
from relc.ir.structures import Diagram


def race_orders(logic: Logic) -> Diagram | bool:
    from oxidd.bdd import BDDManager

    manager = BDDManager(MOST_DIAGRAM_NODES, 1 << 18, 1)
    functions = [manager.var(number) for number in manager.add_vars(logic.input_count)]
    try:
        for gate in logic.gates[logic.input_count :]:
            children = [~functions[c >> 1] if c & 1 else functions[c >> 1] for c in gate.children]
            functions.append(gate_function(gate, children, manager.true()))
    except MemoryError:
        raise too_large("a structure") from None
    root = functions[-1]
    if root.valid() or not root.satisfiable():
        return root.valid()
    numbers = {manager.false(): 0, manager.true(): 1}
    found, pending = {}, [root]
    while pending:
        current = pending.pop()
        if current not in found and current not in numbers:
            found[current] = (current.node_var(), *current.cofactors())
            pending.extend(found[current][1:])
    rows = [(0, 0, 0)] * 2
    for current, (tested, up, down) in sorted(found.items(), key=lambda item: -item[1][0]):
        numbers[current] = len(rows)
        rows.append((tested, numbers[up], numbers[down]))
    return Diagram(*np.array(rows).T.copy(), (0,) * logic.input_count)
