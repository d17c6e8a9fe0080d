"""Link selection in random small meshes, against enumeration."""

import itertools
import random

import numpy as np
import pytest
from batch_support import assert_optimal

from relc.backends.monotone.links import exchange, search
from relc.backends.monotone.links.plan import prepare_links
from relc.runtime.driver import search_with
from relc.runtime.run import Run, Unsuitable
from support import compile_text


def random_mesh(draw, nodes, count):
    """Four nodes that are all joined, so that no reduction applies, and more links at random."""
    links = list(itertools.combinations(range(4), 2))
    links += [(draw.randrange(node), node) for node in range(4, nodes)]
    return links + [tuple(draw.sample(range(nodes), 2)) for _ in range(count - len(links))]


def network_text(draw, links, terminals="all", counts=("0..1",), scale="usual"):
    lines = []
    for number in range(len(links)):
        chance = {
            "usual": f"reliability = {draw.choice([round(draw.uniform(0.5, 0.999), 3)] * 15 + [1])}",
            "nines": f"failure = {10 ** draw.uniform(-9, -6):.3g}",
            "tiny": f"reliability = {10 ** draw.uniform(-5, -1):.3g}",
        }[scale]
        cost = draw.choice([draw.randint(1, 9), round(draw.uniform(1, 9), 1)])
        uses = f"cost = {cost}, weight = {draw.uniform(1, 9)}"
        lines.append(f"component e{number} {{ {chance}, {uses}, count = {draw.choice(counts)} }}")
    body = [f"{one} -- {other} : e{number}" for number, (one, other) in enumerate(links)]
    return "\n".join([*lines, f"network net connects {terminals} {{", *body, "}", ""])


def random_model(seed):
    draw = random.Random(seed)
    nodes = draw.randint(4, 7)
    links = random_mesh(draw, nodes, draw.randint(nodes + 3, 12))
    terminals = draw.choice(
        ["all", "all", ", ".join(map(str, draw.sample(range(nodes), draw.randint(2, 3))))]
    )
    counts = draw.choice([["0..1"], ["0..1"] * 6 + ["0..2", "1", "1..2"]])
    text = network_text(draw, links, terminals, counts, draw.choice(["usual"] * 3 + ["nines", "tiny"]))
    model = compile_text(text + "report r = reliability(net) report c = total(cost) report w = total(weight)")
    keep = draw.uniform(0.5, 0.95)
    point = np.array([each.high if draw.random() < keep else each.low for each in model.decisions])
    values = model.program([report.expression for report in model.reports]).values(point)
    chance, cost, weight = (values[report.expression] for report in model.reports)
    budget = f"budget cost <= {cost.value * draw.choice([1, 1, 0.8]):.17g}\n"
    target = (
        f"require failure(net) <= {chance.rest * 1.01:.17g}\n"
        if chance.rest < 0.5
        else f"require reliability(net) >= {max(chance.value * 0.99, 1e-40):.17g}\n"
    )
    most, cheapest = budget + "maximize reliability(net)", target + "minimize total(cost)"
    others = [budget + target, target + most, target + "minimize total(weight)"]
    one, other, third = (f"e{number}.count" for number in draw.sample(range(len(links)), 3))
    sides = [
        f"budget weight <= {weight.value:.17g}",
        f"require {one} + {other} + {third} <= 2",
        f"require {one} == {other}",
        f"require {one} + {other} >= 2",
    ]
    side = "\n".join(draw.sample(sides, draw.choice([0, 0, 1, 2])))
    return f"{text}{side}\n{draw.choice([most, cheapest] * 3 + others)}"


@pytest.mark.parametrize("seed", range(60))
def test_the_optimum_is_that_of_enumeration(seed, monkeypatch):
    text = random_model(seed)
    model = compile_text(text)
    try:
        prepare_links(model)
    except Unsuitable:
        pytest.skip("the links between these terminals reduce to series and parallel")
    if seed % 2:
        # With no good design to start from, the bounds alone must lead to the optimum.
        monkeypatch.setattr(exchange.Exchange, "start", lambda self: None)
        monkeypatch.setattr(exchange.Exchange, "round", lambda self: None)
        monkeypatch.setattr(search, "BATCH_WORK", 20_000)
    run = Run(model, gap=0.0)
    search_with(run, {"monotone": prepare_links})
    assert_optimal(run, text)
