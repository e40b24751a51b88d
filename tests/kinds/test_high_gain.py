"""The pendulum and its printed values are those of the paper on adaptive high-gain observers."""

import numpy as np
import pytest

import certify

PENDULUM = ["x2", "-0.5*sin(x1) - 0.5*x2 + x3", "w2"], ["x1 + w1"]
PRINTED = {
    "K": [8.9661, 16.5213, 9.1275],
    "P": [[1.2192, -0.6803, 0.1906], [-0.6803, 0.7829, -0.6874], [0.1906, -0.6874, 1.0244]],
    "lambda": 0.1666,
    "alpha1": 3.295,
    "alpha2": 3.481,
}


@pytest.fixture
def pendulum(system):
    return {"kind": "high_gain", "system": system(*PENDULUM), "sigma": 0.05, "lipschitz": 0.71, "gamma": [20.53, 80]}


def frequency_response_peak(K, gamma, slope):
    gain = np.array(K) * gamma ** np.arange(1, 4)
    A = np.array([[0, 1, 0], [slope, -0.5, 1], [0, 0, 0]]) - np.outer(gain, [1, 0, 0])
    B = np.column_stack([-gain, [0, 0, 1]])
    return max(np.linalg.norm(np.linalg.solve(1j * s * np.eye(3) - A, B), 2) for s in np.geomspace(1, 1e4, 4000))


def test_the_printed_values(proved, pendulum):
    results = proved(**pendulum, given=PRINTED).results
    assert results["l2_gain"] == pytest.approx((2 * 80**6 * 2 * 3.295) ** 0.5, rel=1e-5)
    assert (results["threshold"], results["mu0"]) == pytest.approx((20.519, 31364), rel=1e-4)
    top = np.linalg.eigvalsh(PRINTED["P"])[-1]
    iss_gain = 2 * top * (1 + np.linalg.norm(PRINTED["K"])) / (20.53 * 0.1666 - 2 * 0.71 * top)
    assert results["iss_gain"] == pytest.approx(iss_gain, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "breaks"),
    [
        ({"given": PRINTED | {"K": [8.9661, 16.5213, -9.1275]}}, "LMI"),
        ({"given": PRINTED, "gamma": [20.5, 80]}, "threshold"),
    ],
)
def test_wrong_values_are_refuted(pendulum, changes, breaks):
    assert breaks in certify.prove(pendulum | changes).counterexample.breaks


def test_convergence_needs_only_the_lower_threshold(proved, system):
    given = {"K": [1], "P": [[1]], "lambda": 0.1, "alpha1": 10, "alpha2": 10}
    problem = {"kind": "high_gain", "system": system(["w1"], ["x1"]), "gamma": [1, 1], "given": given}
    assert "iss_gain" in proved(**problem, goal="convergence").results
    assert certify.prove(problem).verdict == "refuted"


def test_the_least_gain_on_an_interval(proved, pendulum):
    assert proved(**pendulum).results["l2_gain"] == pytest.approx(5.361e5, rel=1e-3)


def test_a_given_gain_is_proved_only_above_the_least(proved, pendulum):
    assert proved(**pendulum, l2_gain=2e6).results["l2_gain"] <= 2e6
    assert certify.prove(pendulum | {"l2_gain": 5e5}).verdict == "infeasible"


def test_gamma_is_chosen(proved, pendulum):
    results = proved(**pendulum | {"gamma": None}).results
    assert results["l2_gain"] == pytest.approx(730, rel=0.01)
    assert results["gamma"] == pytest.approx([4.86, 4.86], rel=0.05)
    assert frequency_response_peak(results["K"], results["gamma"][0], -0.5) <= results["sharp_l2_gain"] < 730


def test_the_sharp_gain_equals_the_frequency_response(proved, pendulum):
    found = proved(**pendulum | {"gamma": [80, 80], "given": PRINTED}).results["sharp_l2_gain"]
    assert 1 <= found / max(frequency_response_peak(PRINTED["K"], 80, slope) for slope in (-0.5, 0.5)) <= 1.001


def test_max_gain_bounds_k(proved, pendulum):
    assert np.linalg.norm(proved(**pendulum, max_gain=15).results["K"]) <= 15


def test_a_gamma_that_may_grow_needs_the_dilation_inequality(proved, system):
    given = {"K": [2, 1], "P": [[2, -3], [-3, 5]], "lambda": "1/3"}
    problem = {"kind": "high_gain", "system": system(["x2", "-sin(x1)"], ["x1"]), "given": given}
    proved(**problem, gamma=[50, 50])
    assert certify.prove(problem | {"gamma": [50, 60]}).counterexample.breaks == "DP + PD >= 0"


@pytest.mark.parametrize(
    ("dynamics", "domain", "constant"),
    [
        (PENDULUM[0], [], 0.5**0.5),
        (["x2", "x1 - x1^3 + w2"], ["x1^2 <= 4"], 11),
        (["x2 + tanh(2*x1)", "-abs(x2) + w2"], [], 2),
        (["x2", "exp(x1) + w2"], ["x1 <= 1"], np.e),
    ],
)
def test_the_lipschitz_constant_is_derived(proved, system, dynamics, domain, constant):
    report = proved(kind="high_gain", system=system(dynamics, ["x1"]), domain=domain, goal="convergence")
    assert constant <= report.results["lipschitz"] <= constant * 1.0001
    assert "l2_gain" not in report.results


def test_a_lipschitz_constant_that_is_too_low_is_refuted(system):
    report = certify.prove({"kind": "high_gain", "system": system(["x2", "-2*sin(x1)"], ["x1"]), "lipschitz": 1.9})
    assert "Lipschitz" in report.counterexample.breaks


def test_unbounded_slopes_ask_for_a_domain(system):
    report = certify.prove({"kind": "high_gain", "system": system(["x2", "-x1^3"], ["x1"])})
    assert (report.verdict, "domain" in report.feasibility.advice[0]) == ("infeasible", True)


@pytest.mark.parametrize(
    ("dynamics", "outputs", "field"),
    [
        (["x2", "x3 + sin(x3)", "0"], ["x1"], "system.dynamics[1]"),
        (["2*x2", "0"], ["x1"], "system.dynamics[0]"),
        (["x2", "x1*w1"], ["x1"], "system.dynamics[1]"),
        (["x2", "0"], ["x2"], "system.outputs[0]"),
    ],
)
def test_the_line_that_breaks_the_form_is_named(system, dynamics, outputs, field):
    with pytest.raises(certify.InvalidInput) as raised:
        certify.prove({"kind": "high_gain", "system": system(dynamics, outputs)})
    assert (raised.value.code, raised.value.field) == ("not_triangular", field)
