"""Random models, each with an oracle that shares no code with relc: truth tables and plain numpy.

A term is a pair: its .rel text, and a function from a dict of decision arrays to its value.
"""

import itertools
import math
import random
from dataclasses import dataclass, field

import numpy as np

GRID = {1: 201, 2: 41}


@dataclass
class RandomModel:
    lines: list = field(default_factory=list)
    # Each decision's (low, high, whole).
    decisions: dict = field(default_factory=dict)
    # Each is (function, relation, limit), with a probability given by its smaller side.
    requirements: list = field(default_factory=list)
    # What is minimised, and how to read it off a result's objective and complement.
    minimand: object = None
    reading: str = "objective"

    @property
    def text(self):
        return "\n".join(self.lines)

    def grid(self):
        """Every whole value, and evenly spaced real ones."""
        reals = sum(not whole for _, _, whole in self.decisions.values())
        axes = [
            np.arange(low, high + 1.0) if whole else np.linspace(low, high, GRID[reals])
            for low, high, whole in self.decisions.values()
        ]
        return dict(zip(self.decisions, (axis.ravel() for axis in np.meshgrid(*axes))))

    def feasible(self, designs, tolerance):
        meets = np.ones(len(next(iter(designs.values()))), dtype=bool)
        for function, relation, limit in self.requirements:
            excess = function(designs) - limit
            meets &= {"<=": excess, ">=": -excess, "==": abs(excess)}[relation] <= tolerance * abs(limit)
        return meets

    def require(self, generator, term, relation):
        """Add a requirement whose limit is near a value that the term takes."""
        text, function = term
        values = np.broadcast_to(function(self.grid()), len(next(iter(self.grid().values()))))
        limit = float(generator.choice(values))
        if relation != "==":
            limit = float(f"{limit * generator.choice([1, 1, 0.9, 1.1, 1.03]):.3g}")
        if limit != 0:
            self.lines.append(f"require {text} {relation} {limit!r}")
            self.requirements.append((function, relation, limit))


def _chance(generator):
    return float(f"{10 ** generator.uniform(generator.choice([-12, -4, -2, -1.3]), math.log10(0.5)):.2g}")


def _add_part(model, generator, name, may_be_real):
    """Declares a component. Gives functions for its (works, fails), and its count and failure of one copy."""
    need = 2 if generator.random() < 0.12 else 1
    low = generator.choice([0, 1, 1, need])
    high = max(low + generator.choice([0, 1, 1, 2, 3]), need)
    chance = _chance(generator)
    cost, weight = generator.randint(1, 9), round(generator.uniform(0.5, 5), 2)
    failure = repr(chance)
    if may_be_real:
        model.decisions[f"{name}.failure"] = (chance / 20, chance, False)
        failure = f"{chance / 20!r}..{chance!r}"
    model.decisions[f"{name}.count"] = (low, high, True)
    price = f"{cost} * sqrt({chance!r} / {name}.failure)" if may_be_real else cost
    model.lines.append(
        f"component {name} {{ failure = {failure}, count = {low}..{high}, need = {need},"
        f" cost = {price}, weight = {weight} }}"
    )

    def states(x):
        q, n = x.get(f"{name}.failure", chance), x[f"{name}.count"]
        ways = [
            np.array([math.comb(int(m), k) for m in n]) * (1 - q) ** k * q ** np.maximum(n - k, 0)
            for k in range(high + 1)
        ]
        return sum(ways[need:]), sum(ways[:need])

    def costs(x):
        return x[f"{name}.count"] * cost * np.sqrt(chance / x.get(f"{name}.failure", chance))

    return states, costs, lambda x: x[f"{name}.count"] * weight


def _logic(generator, names, coherent, shared):
    """A fault's text, and a function from the set of failed parts to whether it has failed."""
    pool = [(name, lambda failed, name=name: name in failed) for name in names]
    pool += generator.choices(pool, k=generator.randint(1, 3)) if shared else []
    while len(pool) > 1:
        generator.shuffle(pool)
        size = min(len(pool), generator.choice([2, 2, 3]))
        texts, tests = zip(*(pool.pop() for _ in range(size)))
        kind = generator.choice(["and", "or", "or", "vote"] + ([] if coherent else ["xor", "not"]))
        rule = {
            "and": all,
            "or": any,
            "vote": lambda v: sum(v) >= 2,
            "xor": lambda v: sum(v) % 2 == 1,
            "not": lambda v: not any(v),
        }[kind]
        forms = {"vote": f"at_least(2, {', '.join(texts)})", "not": f"(not any({', '.join(texts)}))"}
        text = forms.get(kind, f"({f' {kind} '.join(texts)})")
        pool.append((text, lambda failed, rule=rule, tests=tests: rule([test(failed) for test in tests])))
    return f"fault top = {pool[0][0]}", pool[0][1]


def _network(generator, names):
    size = generator.randint(2, min(4, len(names)))
    ends = [(node, generator.randrange(node)) for node in range(1, size)]
    ends += [
        tuple(generator.sample(range(size), 2))
        for _ in range(len(names) + (generator.random() < 0.2) - len(ends))
    ]
    directed = generator.random() < 0.2
    links = [
        (a, b, name, directed and generator.random() < 0.5)
        for (b, a), name in zip(ends, itertools.cycle(names))
    ]
    terminals = list(range(size)) if not directed and generator.random() < 0.6 else [0, size - 1]

    def has_failed(failed):
        reached = {0}
        for _ in range(size):
            for a, b, name, one_way in links:
                if name not in failed and (a in reached or (b in reached and not one_way)):
                    reached |= {a, b}
        return not reached.issuperset(terminals)

    body = ", ".join(f"{a} {'->' if one_way else '--'} {b} : {name}" for a, b, name, one_way in links)
    return (
        f"network top connects {'all' if len(terminals) > 2 else f'0, {size - 1}'} {{ {body} }}",
        has_failed,
    )


def _system(model, generator, reals):
    names = [f"c{index}" for index in range(generator.randint(2, 4 if reals else 6))]
    states, costs, weights = zip(
        *(_add_part(model, generator, name, index < reals) for index, name in enumerate(names))
    )
    if generator.random() < 0.35:
        text, has_failed = _network(generator, names)
    else:
        text, has_failed = _logic(generator, names, generator.random() < 0.75, generator.random() < 0.5)
    model.lines.append(text)

    def side(x, wanted):
        chances = [state(x) for state in states]
        total = 0 * chances[0][0]
        for down in itertools.product([0, 1], repeat=len(names)):
            if has_failed({name for name, is_down in zip(names, down) if is_down}) == wanted:
                total = total + math.prod(chance[is_down] for chance, is_down in zip(chances, down))
        return total

    cost = ("total(cost)", lambda x: sum(each(x) for each in costs))
    weight = ("total(weight)", lambda x: sum(each(x) for each in weights))
    return (lambda x: side(x, True)), (lambda x: side(x, False)), cost, weight


def _system_model(model, generator, reals):
    fails, works, cost, weight = _system(model, generator, reals)
    goal = generator.choice(["reliable", "reliable", "cheap", "balanced"])
    if goal == "reliable":
        model.lines.append(generator.choice(["maximize reliability(top)", "minimize failure(top)"]))
        model.minimand, model.reading = fails, "complement" if "maximize" in model.lines[-1] else "objective"
        model.require(generator, cost, "<=")
    elif goal == "cheap":
        model.lines.append("minimize total(cost)")
        model.minimand = cost[1]
        target = float(f"{float(generator.choice(fails(model.grid()))) * generator.uniform(0.5, 2):.2g}")
        if 0 < target < 0.5:
            model.lines.append(
                f"require failure(top) <= {target!r}"
                if generator.random() < 0.5
                else f"require reliability(top) >= 1 - {target!r}"
            )
            model.requirements.append((fails, "<=", target))
    else:
        penalty = 10.0 ** generator.randint(1, 6)
        model.lines.append(f"minimize total(cost) + {penalty} * failure(top)")
        model.minimand = lambda x: cost[1](x) + penalty * fails(x)
    if generator.random() < 0.5:
        model.require(generator, weight, generator.choice(["<=", "<=", "<=", ">="]))
    if generator.random() < 0.3:
        first, second = generator.sample([name for name in model.decisions if name.endswith("count")], 2)
        text, join = generator.choice([("+", np.add), ("*", np.multiply), ("-", np.subtract)])
        model.require(
            generator,
            (f"{first} {text} {second}", lambda x: join(x[first], x[second])),
            generator.choice(["<=", ">=", "=="]),
        )


def _formula(generator, names, depth):
    if depth == 0:
        name, factor = generator.choice(names), generator.choice([1, 1, 2, -1, 0.5])
        return f"({factor} * {name})", lambda x: factor * x[name]
    (a, f), (b, g) = (_formula(generator, names, generator.randrange(depth)) for _ in range(2))
    return generator.choice(
        [
            (f"({a} + {b})", lambda x: f(x) + g(x)),
            (f"({a} - {b} + 1)", lambda x: f(x) - g(x) + 1),
            (f"({a} * {b})", lambda x: f(x) * g(x)),
            (f"({a} / (1 + {b}^2))", lambda x: f(x) / (1 + g(x) ** 2)),
            (f"({a}^3 / 9)", lambda x: f(x) ** 3 / 9),
            (f"max({a}, {b})", lambda x: np.maximum(f(x), g(x))),
            (f"min({a}, {b})", lambda x: np.minimum(f(x), g(x))),
            (f"exp(-abs({a}) / 4)", lambda x: np.exp(-abs(f(x)) / 4)),
            (f"log(2 + {a}^2)", lambda x: np.log(2 + f(x) ** 2)),
            (f"sqrt(1 + abs({a}))", lambda x: np.sqrt(1 + abs(f(x)))),
            (f"(3 * logistic({a} / 4))", lambda x: 3 / (1 + np.exp(-f(x) / 4))),
        ]
    )


def _declare(model, generator, reals, wholes, lows):
    for index in range(reals + wholes):
        low = generator.choice(lows)
        high = low + generator.randint(1, 4)
        model.decisions[f"x{index}"] = (low, high, index >= reals)
        model.lines.append(f"var x{index} : {'int' if index >= reals else 'real'} in {low}..{high}")
    return list(model.decisions)


def _algebraic_model(model, generator, reals):
    names = _declare(model, generator, reals, generator.randint(0 if reals else 1, 2), [-2, 0, 1, 1])
    text, function = _formula(generator, names, 3)
    # The constant keeps the objective from 0, where a relative gap has no meaning.
    sign, shift = generator.choice([1, -1]), 1 + 2 * math.ceil(np.abs(function(model.grid())).max())
    model.lines.append(f"{'minimize' if sign > 0 else 'maximize'} {text} + {shift}")
    model.minimand, model.reading = (
        lambda x: sign * (function(x) + shift),
        "objective" if sign > 0 else "negated",
    )
    for _ in range(generator.randint(0, 2)):
        model.require(
            generator, _formula(generator, names, 2), generator.choice(["<=", ">=", "<=", ">=", "=="])
        )


def _tree(model, generator, names, depth):
    """A tree's text, and functions for its risk and for the cost of its options."""
    if depth == 0:
        size, name = generator.randint(20, 900), generator.choice(names)
        return generator.choice(
            [
                (f"loss {size}", lambda x: size, lambda x: 0),
                (f"loss {size} - 4 * {name}", lambda x: size - 4 * x[name], lambda x: 0),
                (f"loss {size} * exp(-0.3 * {name})", lambda x: size * np.exp(-0.3 * x[name]), lambda x: 0),
            ]
        )
    (a, risk_a, cost_a), (b, risk_b, cost_b) = (
        _tree(model, generator, names, generator.randrange(depth)) for _ in range(2)
    )
    if generator.random() < 0.35:
        name, price = f"d{len(model.decisions)}", generator.randint(1, 60)
        model.decisions[name] = (1, 2, True)
        return (
            f"decision {name} {{ o1 {{ cost = 0 }} -> {a}, o2 {{ cost = {price} }} -> {b} }}",
            lambda x: np.where(x[name] == 1, risk_a(x), risk_b(x)),
            lambda x: np.where(x[name] == 1, cost_a(x), price + cost_b(x)),
        )
    base, name = generator.choice([0.01, 0.1, 0.4]), generator.choice(names)
    text, chance = generator.choice(
        [
            (repr(base), lambda x: base),
            (
                f"logistic(logit({base}) - 0.7 * {name})",
                lambda x: 1 / (1 + (1 - base) / base * np.exp(0.7 * x[name])),
            ),
            (f"{base} / (1 + {name})", lambda x: base / (1 + x[name])),
        ]
    )
    return (
        f"event e {{ bad with {text} -> {a}, good otherwise -> {b} }}",
        lambda x: chance(x) * risk_a(x) + (1 - chance(x)) * risk_b(x),
        lambda x: cost_a(x) + cost_b(x),
    )


def _tree_model(model, generator, reals):
    names = _declare(model, generator, reals, generator.randint(0 if reals else 1, 1), [0])
    text, risk, cost = _tree(model, generator, names, 4)
    spent = (" + ".join(names), lambda x: sum(x[name] for name in names))
    model.lines += [f"tree t = {text}", f"minimize {'total(cost) + ' * ('cost' in text)}risk(t) + {spent[0]}"]
    model.minimand = lambda x: cost(x) + risk(x) + spent[1](x)
    model.require(generator, generator.choice([spent, ("risk(t)", risk)]), "<=")


def random_model(seed):
    generator = random.Random(seed)
    model = RandomModel()
    build = generator.choice([_system_model] * 5 + [_algebraic_model] * 2 + [_tree_model])
    build(model, generator, generator.choice([0, 0, 0, 1, 1, 2]))
    return model
