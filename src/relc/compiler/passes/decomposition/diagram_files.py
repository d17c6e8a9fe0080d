"""Reading the DDDMP text that OxiDD writes, which is its only quick way to hand over a diagram."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from relc.ir.numbers import Indices
from relc.ir.structures import Diagram


def read_diagram(path: Path, order: Sequence[int]) -> Diagram | bool:
    """The diagram in a file whose variable i is input order[i], or its value if that is constant."""
    root, _, rows = _read(path, order)
    return Diagram(*_without_negation(rows, root), (0,) * len(order)) if len(rows) else root > 0


def read_families(path: Path, order: Sequence[int]) -> Indices:
    """The rows (input, with it, without it) of a zero-suppressed diagram, in which node 0 has no sets."""
    _, terminals, rows = _read(path, order)
    numbers = np.array([0, *(int(name != "E") for name in terminals), *range(2, len(rows) + 2)])
    rows[:, 1:] = numbers[rows[:, 1:]]
    return rows


def _read(path: Path, order: Sequence[int]) -> tuple[int, list[str], Indices]:
    """The root, the names of the terminal nodes, and the input and children of each other node."""
    with path.open() as file:
        header = {key: values for key, *values in map(str.split, iter(file.readline, ".nodes\n"))}
        root, count = int(header[".rootids"][0]), int(header[".nnodes"][0])
        terminals = []
        while (fields := (line := file.readline()).split())[2:] == ["0", "0"]:
            terminals.append(fields[1])
        if count == len(terminals):
            return root, terminals, np.zeros((0, 3), dtype=np.int64)
        lines = chain([line], file)
        rows = np.loadtxt(
            lines, np.int64, comments=None, usecols=(1, 2, 3), ndmin=2, max_rows=count - len(terminals)
        )
    rows[:, 0] = np.array([order[int(variable)] for variable in header[".ids"]])[rows[:, 0]]
    return root, terminals, rows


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
