"""The functions of one argument that the logarithms of a tree's probabilities are made of.

A curve f has two outputs: f(u), and f(u) - u. With p = logistic(u), the softplus curve gives -log(1 - p)
and -log p. The other curves use their first output only. Arrays have the curves on their last axis.
"""

from __future__ import annotations

import numpy as np

from relc.ir.numbers import Array, Indices

# log(1 + exp(u)), log(u) and log(1 - exp(u)).
SOFTPLUS, LOGARITHM, LOG_REST = range(3)


def _by_kind(kinds: Indices, softplus: Array, logarithm: Array, log_rest: Array) -> Array:
    return np.where(kinds == SOFTPLUS, softplus, np.where(kinds == LOGARITHM, logarithm, log_rest))


def curve_values(kinds: Indices, u: Array) -> Array:
    softplus = np.logaddexp(0.0, u)
    return _by_kind(kinds, softplus, np.log(u), np.log(-np.expm1(u))) if kinds.any() else softplus


def curve_outputs(kinds: Indices, u: Array) -> Array:
    """All first outputs, then all second ones."""
    return np.concatenate([curve_values(kinds, u), np.logaddexp(0.0, -u)], axis=-1)


def curve_slope_point(kinds: Indices, slope: Array) -> Array:
    """Where the curve has this slope; NaN or outside its domain if nowhere."""
    return _by_kind(kinds, np.log(slope / (1 - slope)), 1 / slope, np.log(slope / (slope - 1)))


def curve_arguments(kinds: Indices, low: Array, high: Array) -> tuple[Array, Array]:
    """Bounds on the arguments from bounds on the outputs; NaN where they say nothing."""
    ends = np.array([low, high]).reshape(2, 2, len(kinds))
    from_softplus = ends + np.log(-np.expm1(-ends))
    first = ends[:, 0]
    found = _by_kind(kinds, from_softplus[:, 0], np.exp(first), np.log(-np.expm1(first[::-1])))
    second = np.where(kinds == SOFTPLUS, -from_softplus[::-1, 1], np.nan)
    return np.fmax(found[0], second[0]), np.fmin(found[1], second[1])
