"""Places a graph's nodes so that distances on the page follow those in the graph (stress majorisation)."""

from __future__ import annotations

import numpy as np

from relc.ir.blocks import Network
from relc.ir.numbers import Array

STARTS, STEPS = 6, 200


def _hops(network: Network) -> Array:
    count = len(network.node_names)
    hops = np.full((count, count), np.inf)
    for link in network.links:
        hops[link.tail, link.head] = hops[link.head, link.tail] = 1
    np.fill_diagonal(hops, 0)
    for via in range(count):
        hops = np.minimum(hops, hops[:, via, None] + hops[via])
    # Parts that no link joins lie just beyond each other.
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _distances(places: Array) -> Array:
    distances: Array = np.hypot(*(places[:, axis, None] - places[:, axis] for axis in (0, 1)))
    return distances


def _crossings(places: Array, network: Network) -> int:
    tails = places[[link.tail for link in network.links]]
    heads = places[[link.head for link in network.links]]
    along = (heads - tails)[:, None]

    def side(ends: Array) -> Array:
        away = ends - tails[:, None]
        return along[..., 0] * away[..., 1] - along[..., 1] * away[..., 0]

    straddles = side(tails) * side(heads) < -1e-9
    return int((straddles & straddles.T).sum())


def place_nodes(network: Network) -> Array:
    """A row for each node, in units of one link, with the long way across and the first terminal left."""
    hops = _hops(network)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    generator = np.random.default_rng(0)
    tried = []
    for _ in range(STARTS):
        places = generator.normal(size=(len(hops), 2))
        for _ in range(STEPS):
            pulls = weights * hops / np.maximum(_distances(places), 1e-9)
            places = inverse @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
        stress = float((weights * (_distances(places) - hops) ** 2).sum())
        tried.append((stress * (1 + _crossings(places, network) / len(network.links)), places))
    places = min(tried, key=lambda each: each[0])[1]
    first, last = network.terminals[0], network.terminals[-1]
    across = (
        places[last] - places[first]
        if len(network.terminals) == 2
        else np.linalg.eigh(places.T @ places)[1][:, 1]
    )
    angle = np.arctan2(across[1], across[0])
    turned: Array = places @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    if turned[first, 0] > 0:
        turned[:, 0] *= -1
    turned -= turned.min(axis=0)
    return turned
