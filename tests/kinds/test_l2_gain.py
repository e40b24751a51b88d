import math
from fractions import Fraction

import pytest

import certify

# Peaks of frequency responses, and steady states under the worst constant disturbance.
GAINS = {
    "slow": (["-1e-6*x1 + w1"], None, {}, [], 1e6),
    "fast": (["-1e9*x1 + 1e-3*w1"], None, {}, [], 1e-12),
    "stiff": (["-1e-4*x1 + x2", "-1e4*x2 + w1"], ["x1"], {}, [], 1),
    "resonant": (["x2", "-x1 - 0.002*x2 + w1"], ["x1"], {}, [], 1 / (0.002 * math.sqrt(1 - 1e-6))),
    "feedthrough": (["-x1 + w1"], ["x1 + w1"], {}, [], 2),
    "cubic spring": (["x2", "-x1^3 - 2*x2 + w1"], ["x2"], {}, [], 0.5),
    "cubic output": (["-x1^3 + w1"], ["x1^3"], {}, [], 1),
    "escape": (["-x1 + (1 + x1^2)*w1"], None, {}, ["x1^2 <= 9"], 10),
    "sin": (["-2*x1 + sin(x1) + w1"], None, {}, [], 1),
    "cos": (["-x1 + cos(x1)*w1"], None, {}, [], 1),
    "tanh": (["-tanh(x1) + w1"], None, {}, ["x1^2 <= 1"], 1 / math.tanh(1)),
    "parameter": (["-k*x1 - x1^3 + w1"], None, {"parameters": {"k": [0.5, 3]}}, [], 2),
    "input": (["-(2 + u)*x1 + w1"], None, {"inputs": ["u"]}, ["u^2 <= 1"], 1),
}


@pytest.mark.parametrize("name", GAINS)
def test_the_gain_is_within_a_thousandth_of_the_truth(proved, system, name):
    dynamics, outputs, more, domain, truth = GAINS[name]
    found = proved(kind="l2_gain", system=system(dynamics, outputs, **more), domain=domain).results["l2_gain"]
    assert truth <= found <= 1.001 * truth


def test_the_exact_gain_can_be_asked_for(proved, system):
    assert proved(kind="l2_gain", system=system(["-x1 + w1"]), l2_gain=1).results["l2_gain"] == 1


def test_a_system_that_escapes_is_not_proved(system):
    assert certify.prove({"kind": "l2_gain", "system": system(["-x1 + (1 + x1^2)*w1"])}).verdict == "infeasible"


def test_iss_is_claimed_only_where_it_follows(proved, system):
    assert proved(kind="l2_gain", system=system(["-x1 + w1"])).results["iss"] is True
    assert proved(kind="l2_gain", system=system(["-x1 + w1", "x2"], ["x1"])).results["iss"] is False


def test_the_level_of_a_given_function(proved, system):
    given = {"lyapunov": {"function": "x1^2"}, "domain": ["-2 <= x1 <= 3"]}
    assert 3.99 < proved(kind="l2_gain", system=system(["-x1 + w1"]), **given).results["level"] <= 4


def test_a_wrong_function_is_refuted(system):
    report = certify.prove({"kind": "l2_gain", "system": system(["-x1 + x1^3 + w1"]), "lyapunov": {"function": "x1^2"}})
    x, w = (Fraction(report.counterexample.point[name]) for name in ("x1", "w1"))
    assert w == 0
    assert 2 * x * (-x + x**3) > -(x**2) / 2
