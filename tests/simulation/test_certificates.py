"""Runs from certificates that the search found."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import certify

NOISE = {"uniform": [-0.1, 0.1], "hold": 0.1}
LAG = {"states": ["x"], "disturbances": ["w"], "dynamics": ["-x + w"], "outputs": ["x"]}


def proved(**problem):
    report = certify.prove(problem)
    assert report.verdict == "proved", report.summary
    return report.certificate.model_dump(mode="json")


@pytest.fixture(scope="module")
def lag():
    """e' = -4 e + w, whose L2 gain is 1/4."""
    return proved(kind="observer", system=LAG, observer={"gain": [[3]]})


def test_the_worst_disturbance_nearly_meets_the_certified_gain(lag):
    checks = certify.simulate({"certificate": lag, "initial_state": [0], "horizon": 500, "signals": {"w": 1}}).checks
    assert checks.inequality_held is True
    assert 0.998 * checks.l2_gain_certified < checks.l2_gain_seen < 1 / 4 <= checks.l2_gain_allowed


def test_an_altered_certificate_is_refused(lag):
    forged = lag | {"witness": lag["witness"] | {"l2_gain": "1/5"}}
    with pytest.raises(certify.InvalidInput) as refusal:
        certify.simulate({"certificate": forged, "initial_state": [0], "horizon": 1})
    assert (refusal.value.code, refusal.value.field) == ("invalid_certificate", "certificate")


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"system": LAG}, "system"),
        ({"observer": {"gain": [[1]]}}, "observer.gain"),
        ({"observer": {"adaptation": {"alpha": 1, "threshold": 0}}}, "observer.adaptation"),
    ],
)
def test_a_certificate_cannot_be_run_with_something_else(lag, change, field):
    with pytest.raises(certify.InvalidInput) as refusal:
        certify.simulate({"certificate": lag, "initial_state": [0], "horizon": 1, **change})
    assert refusal.value.field == field


def test_a_certificate_without_an_observer_is_refused():
    certificate = proved(kind="polynomial", polynomial="x^2 + 1")
    with pytest.raises(certify.InvalidInput, match="no observer"):
        certify.simulate({"certificate": certificate, "initial_state": [0], "horizon": 1})


def test_given_dynamics_with_a_ranged_parameter_leave_the_domain():
    system = {"states": ["x"], "parameters": {"k": [1, 2]}, "dynamics": ["k*x"], "outputs": ["x"]}
    observer = {"dynamics": ["k*x_hat + 5*(y1 - x_hat)"]}
    certificate = proved(kind="observer", system=system, observer=observer, domain=["abs(x) <= 10"])
    run = certify.simulate({"certificate": certificate, "parameters": {"k": 2}, "initial_state": [1], "horizon": 2})
    assert run.checks.left_domain_at == pytest.approx(math.log(10) / 2, abs=3e-3)
    assert run.checks.inequality_held is True
    assert run.metrics.final_error == pytest.approx([math.exp(-6)], rel=1e-5)


def test_a_designed_observer_on_van_der_pol():
    dynamics = ["x2", "-x1 + x2 - x1^2*x2 + w1"]
    system = {"states": ["x1", "x2"], "disturbances": ["w1", "w2"], "dynamics": dynamics, "outputs": ["x1 + w2"]}
    certificate = proved(kind="observer", system=system, domain=["norm(x) <= 4", "norm(e) <= 2"])
    request = {"certificate": certificate, "initial_state": [1, 1], "initial_estimate": [0.9, 0.5], "horizon": 10}
    calm = certify.simulate(request)
    truth = solve_ivp(lambda _, x: [x[1], -x[0] + x[1] - x[0] ** 2 * x[1]], (0, 10), [1, 1], rtol=1e-11, atol=1e-12)
    assert calm.estimates[-1] == pytest.approx(truth.y[:, -1], abs=1e-5)
    noisy = certify.simulate(request | {"signals": {"w1": NOISE, "w2": NOISE}})
    assert (calm.checks.inequality_held, noisy.checks.inequality_held) == (True, True)
    assert noisy.checks.l2_gain_seen < noisy.checks.l2_gain_allowed


@pytest.mark.parametrize(("goal", "signals"), [("l2_gain", {"w1": NOISE, "w2": NOISE}), ("convergence", {})])
def test_the_adaptive_law_keeps_the_high_gain_inequality(pendulum, goal, signals):
    certificate = proved(kind="high_gain", system=pendulum, sigma=0.05, gamma=[20.53, 80], goal=goal)
    request = {"certificate": certificate, "initial_state": [0, 0, 0.01], "initial_estimate": [1, 1, 1], "horizon": 10}
    law = {"adaptation": {"alpha": 50, "threshold": 0.1}}
    run = certify.simulate(request | {"signals": signals, "observer": law})
    assert (run.checks.inequality_held, run.checks.inequality_steps) == (True, run.steps + 1)
    assert min(run.internals["gamma"]) == 20.53 < 21 < max(run.internals["gamma"]) <= 80
    assert set(certify.simulate(request).internals["gamma"]) == {20.53}


def test_clipping_tames_an_estimate_that_starts_far_outside_the_domain():
    system = {"states": ["x1", "x2"], "dynamics": ["x2", "-x1^3"], "outputs": ["x1"]}
    certificate = proved(kind="high_gain", system=system, domain=["abs(x1) <= 1.5", "abs(x2) <= 2"])
    start = {"initial_state": [1, 0], "initial_estimate": [1e4, -1e4]}
    run = certify.simulate({"certificate": certificate, "horizon": 30, **start})
    assert (run.checks.inequality_held, run.checks.left_domain_at) == (True, None)
    assert np.max(run.metrics.final_error) < 1e-6
