import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize

from relc.ir.build import scale
from support import compile_text, solve_text

COUNTS = """
component a { life = weibull(shape = 2, scale = 900), cost = 3, count = 1..5 }
component b { life = exponential(rate = 1e-3), cost = 2, count = 1..5 }
component c { life = LIFE, cost = 4, count = 0..3 }
system s = series(a, parallel(b, c))
"""
THIRD_LIVES = {
    "exponential(rate = 4e-4)": lambda t: math.exp(-4e-4 * t),
    "uniform(low = 500, high = 2500)": lambda t: min(1, max(0, (2500 - t) / 2000)),
}


def mean_lives(third):
    def lasting(t, a, b, c):
        first = 1 - (1 - math.exp(-((t / 900) ** 2))) ** a
        return first * (1 - (1 - math.exp(-t / 1000)) ** b * (1 - third(t)) ** c)

    return {
        design: integrate.quad(lasting, 0, 8000, design, points=[500, 2500], epsrel=1e-11)[0]
        for design in itertools.product(range(1, 6), range(1, 6), range(4))
    }


# A smooth life gives a sum that methods can look into; one with kinks stays an integral.
@pytest.mark.parametrize(("life", "method"), [*zip(THIRD_LIVES, ["monotone", "auto"])])
def test_mttf_as_objective_and_as_requirement(life, method):
    lives, text = mean_lives(THIRD_LIVES[life]), COUNTS.replace("LIFE", life)
    costs = {design: np.dot(design, [3, 2, 4]) for design in lives}
    longest = solve_text(f"{text} budget cost <= 19 maximize mttf(s)", method=method)
    assert longest.status == "optimal"
    assert longest.objective == pytest.approx(max(lives[d] for d in lives if costs[d] <= 19), rel=1e-9)
    cheapest = solve_text(f"{text} require mttf(s) >= 1150 minimize total(cost)", method=method)
    assert (cheapest.status, cheapest.objective) == (
        "optimal",
        min(costs[d] for d in lives if lives[d] >= 1150),
    )


def test_real_decisions_in_lives_against_a_closed_form():
    result = solve_text(
        """var x[i in 1..2] : real in 1..20
        component p[i in 1..2] { life = weibull(shape = 2, scale = x[i]), cost = (7 * i - 6) * x[i] }
        budget cost <= 30
        maximize mttf(series(p))"""
    )
    assert result.status == "optimal"
    assert list(result.design.values()) == pytest.approx([6, 3], rel=1e-4)
    assert result.objective == pytest.approx(math.gamma(1.5) / math.hypot(1 / 6, 1 / 3), rel=1e-8)


def test_a_time_and_a_repair_as_decisions():
    result = solve_text(
        """var t : real in 0..1000
        var mending : real in 0..50
        component p { life = lognormal(mean = 400, sd = 100), repair = mending, count = 2 }
        require failure(p, at = t) <= 1e-12
        require unavailability(p) <= 1e-6
        maximize t + mending"""
    )
    sigma = math.sqrt(math.log(17 / 16))
    score = optimize.brentq(lambda z: math.erfc(z / math.sqrt(2)) / 2 - 1e-6, 0, 9)
    expected = [400 * math.exp(-sigma * score - sigma**2 / 2), 400 / 999]
    assert result.status == "optimal"
    assert list(result.design.values()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "life",
    ["weibull(shape = x, scale = y)", "gamma(shape = x, scale = y)", "lognormal(mean = y, sd = x * y)"],
)
def test_the_sum_in_a_goal_agrees_with_the_integral_in_a_report(life):
    model = compile_text(
        f"""var x : real in 0.5..2
        var y : real in 10..300
        component a {{ life = {life}, count = 1..4 }}
        component b {{ life = exponential(rate = 0.01), count = 0..3 }}
        maximize mttf(parallel(a, b))
        report exact = mttf(parallel(a, b))"""
    )
    used, exact = model.objective.expression, model.reports[0].expression
    assert used is not exact
    points = np.random.default_rng(1).uniform(model.low, model.high, (300, 4))
    points = np.where(model.whole, np.rint(points), points).T
    values = model.program([used, exact]).values(points)
    assert values[used].value == pytest.approx(values[exact].value, rel=1e-9)

    [check] = model.details
    assert not check.sections(model, points[:, 0])
    assert replace(check, weighted_sum=scale(1.000001, used)).sections(model, points[:, 0])
