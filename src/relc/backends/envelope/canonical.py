"""A parametrised CVXPY linear program, canonicalised once, after which parameters map straight to numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from relc.ir.numbers import Array, Indices


class CanonicalRows:
    """The constraints as `matrix @ x <= limits`, the first `equalities` rows with equality.

    The problem has one variable. Rows keep the order of the constraints of their kind, and the matrix
    has one pattern (`rows`, `columns`, row by row) for all values of the parameters. The last
    `skipped` inequalities are left out: they are the bounds on x, which solvers take separately.
    """

    def __init__(self, problem: Any, parameters: Sequence[Any], skipped: int) -> None:
        from scipy.sparse import coo_array, csr_array

        # The other canonicalisers take time in proportion to parameters times rows.
        data, _, _ = problem.get_problem_data("CLARABEL", canon_backend="COO", enforce_dpp=True)
        program = data["param_prob"]
        self.width: int = program.x.size
        self.height: int = program.constr_size - skipped
        self.equalities: int = program.cone_dims.zero
        tensor = coo_array(program.A)
        column, row = np.divmod(tensor.coords[0].astype(np.int64), program.constr_size)
        # Where each of CVXPY's parameter entries is in ours. The last of both is the constant 1.
        order = [program.param_id_to_col[each.id] + np.arange(each.size) for each in parameters]
        entries = np.concatenate([*order, [tensor.shape[1] - 1]])
        position = np.zeros(tensor.shape[1], dtype=np.int64)
        position[entries] = np.arange(len(entries))
        source = position[tensor.coords[1]]

        kept = (row < self.height) & (column < self.width)
        cells, cell = np.unique(row[kept] * self.width + column[kept], return_inverse=True)
        self.rows: Indices = cells // self.width
        self.columns: Indices = cells % self.width
        self._matrix = csr_array((-tensor.data[kept], (cell, source[kept])), (len(cells), len(entries)))
        kept = (row < self.height) & (column == self.width)
        self._limits = csr_array((tensor.data[kept], (row[kept], source[kept])), (self.height, len(entries)))

    def numbers(self, values: Array) -> tuple[Array, Array]:
        """The matrix's entries and the limits. The second axis of all three runs over a batch."""
        values = np.vstack([values, np.ones((1, values.shape[1]))])
        return self._matrix @ values, self._limits @ values
