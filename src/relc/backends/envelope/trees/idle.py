"""Inequalities (30) of Sherali, Dalkiran and Glickman: spend nothing under an option that is not taken.

They hold for an allocation that acts only under one option, and whose lower bound harms neither the
objective nor a row. Some optimal design then keeps them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relc.backends.envelope.trees.form import TreeForm
from relc.ir.numbers import Indices


def _owners(form: TreeForm) -> Indices:
    """For each allocation, the last option that lies above every term that it acts on."""
    parents = [0] * form.options.firsts[-1]
    depths = [0] * len(parents)
    for decision in form.options.downwards:
        for option in form.options.of(decision):
            parents[option] = form.options.above[decision]
            depths[option] = depths[parents[option]] + 1
    count, curves, terms = len(form.units), len(form.kinds), len(form.term_options)
    # For the allocations and then the curves; -1 while nothing is known to use one.
    owners = [-1] * (count + curves)

    def claim(link: int, option: int) -> None:
        for column in form.links.indices[form.links.indptr[link] : form.links.indptr[link + 1]]:
            position = column if column < count else count + (column - count) % curves
            first, second = option, option if owners[position] < 0 else owners[position]
            while first != second:
                first, second = (
                    (parents[first], second) if depths[first] > depths[second] else (first, parents[second])
                )
            owners[position] = first

    for term, option in enumerate(form.term_options.tolist()):
        claim(curves + term, option)
        claim(curves + terms + term, option)
    for curve in reversed(range(curves)):
        if owners[count + curve] >= 0:
            claim(curve, owners[count + curve])
    found = np.maximum(np.array(owners[:count], dtype=np.int64), 0)
    found[form.row_inputs.indices[form.row_inputs.data < 0]] = 0
    return found


def with_idle_rows(form: TreeForm) -> TreeForm:
    """The form with its `owners`, and one row for each option that sums the inequalities of its own."""
    from scipy.sparse import csr_array, vstack

    owners = _owners(form)
    low, high = form.low[form.x], form.high[form.x]
    owned = np.flatnonzero((owners > 0) & (high > low))
    options, rows = np.unique(owners[owned], return_inverse=True)
    count = len(options)
    spent = csr_array((np.ones(len(owned)), (rows, owned)), shape=(count, form.row_inputs.shape[1]))
    room = np.bincount(rows, (high - low)[owned], count)
    taken = csr_array((-1.0 * room, (np.arange(count), options)), shape=(count, form.row_options.shape[1]))
    limits = np.bincount(rows, low[owned], count)
    return replace(
        form,
        owners=owners,
        row_inputs=vstack([form.row_inputs, spent], format="csr"),
        row_options=vstack([form.row_options, taken], format="csr"),
        row_terms=vstack([form.row_terms, csr_array((count, len(form.term_options)))], format="csr"),
        limits=np.concatenate([form.limits, limits]),
        loose_limits=np.concatenate([form.loose_limits, limits]),
    )
