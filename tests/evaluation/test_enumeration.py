"""Random structures and networks of every kind against enumeration."""

import itertools
import random

import pytest

from evaluation_support import outcomes, part, random_block, random_network
from relc.compiler.passes import module_structures
from relc.compiler.passes.modules import decompose


def check_probability(block):
    found = decompose(block).probability(lambda p: p.reliability).operator
    cases = list(outcomes(block))
    assert found.number == pytest.approx(sum(p for _, p, works in cases if works), rel=1e-12, abs=0)
    assert found.rest == pytest.approx(sum(p for _, p, works in cases if not works), rel=1e-12, abs=0)


@pytest.mark.parametrize("table_inputs", [0, 16], ids=["diagram library", "truth tables"])
def test_random_structures(table_inputs, monkeypatch):
    monkeypatch.setattr(module_structures, "MOST_TABLE_INPUTS", table_inputs)
    for seed in range(300):
        check_probability(random_block(random.Random(seed), coherent=seed % 3 == 0))


def test_random_networks_with_independent_links():
    for seed in range(200):
        rng, names = random.Random(seed), itertools.count()
        check_probability(random_network(rng, lambda r=rng, n=names: part(next(n), r.random()), 9))
