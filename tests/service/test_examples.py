import math

import certify_examples
import pytest

# The range in which each example's result must fall.
BOUNDS = {
    # No gain does better on the linear part alone than 2.2926.
    "oscillators": ("l2_gain", 2.2926, 16.7),
    # With gain L the L2 gain is sqrt(1 + L^2) / (1 + L), which is least at L = 1.
    "scalar": ("l2_gain", math.sqrt(0.5), math.sqrt(0.5) * 1.001),
    # The optimum of the LMI is 5.361e5 with the slightly larger Lipschitz constant 0.71.
    "pendulum": ("l2_gain", 500_000, 545_000),
    # The damping alone balances a constant force.
    "uncertain-damping": ("l2_gain", 0.5, 0.5005),
    # The minimum is at x = y = 1.
    "lower-bound": ("lower_bound", -1.5 * (1 + 1e-5), -1.5),
}


@pytest.mark.parametrize("name", certify_examples.problems())
def test_a_problem_gets_its_verdict(client, name):
    report = client.certify(certify_examples.problems()[name])
    if name == "false-claim":
        assert (report.verdict, set(report.counterexample.point)) == ("refuted", {"x", "y"})
        return
    if name == "not-iss":
        assert report.verdict == "infeasible"
        return
    assert report.verdict == "proved"
    assert client.verify(report.certificate).valid
    if name in BOUNDS:
        result, low, high = BOUNDS[name]
        assert low <= report.results[result] <= high


@pytest.mark.parametrize("name", certify_examples.certificates())
def test_a_stored_certificate_is_still_valid(client, name):
    assert client.verify(certify_examples.certificates()[name]).valid


@pytest.mark.parametrize("name", certify_examples.simulations())
def test_a_simulation_completes(client, name):
    assert client.simulate(certify_examples.simulations()[name]).ending == "completed"
