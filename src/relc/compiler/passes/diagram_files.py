"""Reading the DDDMP text that OxiDD writes, which is its only quick way to hand over a diagram."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relc.ir.numbers import Indices
from relc.ir.structures import Diagram


def read_diagram(path: Path, order: Sequence[int]) -> Diagram | bool:
    """The diagram in a file whose variable i is input order[i], or its value if that is constant."""
    with path.open() as file:
        header = {key: values for key, *values in map(str.split, iter(file.readline, ".nodes\n"))}
        root, count = int(header[".rootids"][0]), int(header[".nnodes"][0])
        if count == 1:
            return root > 0
        file.readline()
        rows = np.loadtxt(file, dtype=np.int32, max_rows=count - 1, usecols=(1, 2, 3), ndmin=2, comments=None)
    inputs = np.array([order[int(variable)] for variable in header[".ids"]])
    levels, if_works, if_fails = _without_negation(rows, root)
    return Diagram(inputs[levels], if_works, if_fails, (0,) * len(order))


def _without_negation(rows: Indices, root: int) -> tuple[Indices, Indices, Indices]:
    """In the file, node 1 works, the rest come level by level from the bottom, and -n is n negated.

    Here node n becomes 2n - 1 and its negation 2n - 2, and those that the root reaches are kept.
    """
    children = np.zeros((2, 2 * len(rows) + 2), dtype=np.int32)
    children[:, 3::2] = (2 * np.abs(rows[:, 1:]) - 1 - (rows[:, 1:] < 0)).T
    children[:, 2::2] = children[:, 3::2] ^ 1
    reached = np.zeros(children.shape[1], dtype=bool)
    reached[[0, 1, 2 * abs(root) - 1 - (root < 0)]] = True
    starts = [2, *(2 * np.flatnonzero(np.diff(rows[:, 0])) + 4).tolist(), len(reached)]
    for start, end in zip(starts[-2::-1], starts[::-1]):
        reached[children[:, start:end].compress(reached[start:end], axis=1)] = True
    kept = np.flatnonzero(reached)
    numbers = np.cumsum(reached) - 1
    return rows[kept // 2 - 1, 0], numbers[children[0, kept]], numbers[children[1, kept]]
