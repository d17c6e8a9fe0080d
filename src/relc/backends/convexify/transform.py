"""The variable transformations (2.11) and (2.12) of Sun, McKinnon and Li, with alpha = -1.

A decision is first oriented and scaled to a share u in 0..1, and the paper's x is OFFSET + u. Then
x = t(y) / p. Shifting and scaling y keeps convexity, so y is also made to run over 0..1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from relc.ir.numbers import Array

# The paper needs x > 0.
OFFSET = 0.25


@dataclass(frozen=True)
class Transform:
    """q1 is t(y) = log(1 - 1/y), and q2 is t(y) = -log(1 - y)."""

    kind: Literal["q1", "q2"]
    p: float

    def _fall(self, share: Array | float) -> Array:
        """A positive function that falls with the share and is affine in the paper's y."""
        w = self.p * (OFFSET + np.asarray(share, dtype=float))
        return np.asarray(1 / np.expm1(w) if self.kind == "q1" else np.exp(-w))

    def forward(self, share: Array) -> Array:
        start, end = self._fall(0.0), self._fall(1.0)
        return (start - self._fall(share)) / (start - end)

    def backward(self, y: Array) -> Array:
        y = np.clip(y, 0.0, 1.0)
        fall = self._fall(0.0) * (1 - y) + self._fall(1.0) * y
        w = np.log1p(1 / fall) if self.kind == "q1" else -np.log(fall)
        return np.clip(w / self.p - OFFSET, 0.0, 1.0)

    def slope(self, share: Array) -> Array:
        """dy / du"""
        fall = self._fall(share)
        return self.p * fall * (1 + fall if self.kind == "q1" else 1) / (self._fall(0.0) - self._fall(1.0))

    def bend(self, share: Array) -> Array:
        """t'' / t'^2 of condition (2.5); it never rises with the share."""
        return 1 + 2 * self._fall(share) if self.kind == "q1" else np.ones_like(share)
