"""Metrics and comparisons, on x' = 0 with the gain k, whose error is e(0) exp(-k t) without noise."""

import math

import numpy as np
import pytest

import certify
from certify.cli.summaries import of_simulation
from certify.limits import Limits, using_limits

SYSTEM = {"states": ["x"], "disturbances": ["w"], "dynamics": ["0"], "outputs": ["x + w"]}
NOISE = {"w": {"gaussian": 1, "hold": 0.1}}


def simulate(gains, **request):
    observers = {name: {"gain": [[gain]]} for name, gain in gains.items()}
    return certify.simulate({"system": SYSTEM, "observers": observers, "initial_state": [3], "horizon": 5} | request)


def test_the_four_metrics():
    comparison = simulate({"slow": 0.5, "fast": 2}, final_window=1).comparison
    fast = comparison["fast"].median
    assert fast.peak_error == [3]
    assert fast.final_error == pytest.approx([3 * math.exp(-8)], rel=0.011)
    assert fast.mean_square_error == pytest.approx([9 * (1 - math.exp(-20)) / 20], rel=1e-6)
    assert fast.settling_time == pytest.approx(math.log(50) / 2, abs=0.006)
    assert (comparison["slow"].median.settling_time, comparison["slow"].settled) == (None, 0)


def test_settling_counts_from_the_last_exit_in_a_run_of_many_pieces():
    pulse = {"w": "5*(sign(t - 3) - sign(t - 3.5))"}
    run = simulate({"a": 2}, signals=pulse, settling_band=1, integration={"step": 2e-5})
    at_its_end = 10 * (1 - math.exp(-1)) - 3 * math.exp(-7)
    assert run.metrics.settling_time == pytest.approx(3.5 + math.log(at_its_end) / 2, abs=1e-3)


def test_every_observer_meets_the_same_noise_and_starts():
    settings = {"signals": NOISE, "initial_state": [[-1, 1]], "initial_estimate": [[2, 3]], "seed": 4}
    run = simulate({"a": 1, "other": 7, "b": 1}, runs=5, **settings)
    assert run.comparison["a"] == run.comparison["b"] == simulate({"a": 1}, runs=5, **settings).comparison["a"]
    assert run.comparison["a"].worst.final_error > run.comparison["a"].median.final_error
    alone = simulate({}, observer={"gain": [[1]]}, **settings)
    assert (alone.estimates, alone.metrics, alone.comparison) == (run.estimates, run.metrics, None)
    assert simulate({"a": 1}, runs=5, **settings | {"seed": 5}).comparison["a"] != run.comparison["a"]


def test_random_starts_are_uniform_and_independent():
    ranges = {"initial_state": [[0, 1]], "initial_estimate": [[0, 1]], "integration": {"step": 0.5}}
    figures = simulate({"a": 1}, runs=1000, **ranges).comparison["a"]
    assert figures.median.peak_error == pytest.approx([1 - math.sqrt(0.5)], abs=0.03)
    assert 0.9 < figures.worst.peak_error[0] <= 1
    assert (figures.runs, figures.steps) == (1000, 10_000)


def test_the_mean_square_under_noise_is_the_stationary_variance():
    run = simulate({"a": 2}, runs=21, signals=NOISE, initial_state=[0], horizon=200, integration={"step": 0.05})
    # A lag of rate k passes the share 1 - (1 - exp(-k hold)) / (k hold) of held white noise.
    assert run.comparison["a"].median.mean_square_error == pytest.approx([1 + math.expm1(-0.2) / 0.2], rel=0.05)


def test_runs_that_stop_are_counted_and_left_out():
    observers = {"escapes": {"dynamics": ["x_hat^3"]}, "lost": {"dynamics": ["1 + x_hat^2"]}}
    run = simulate({}, observers=observers, runs=40, initial_estimate=[[0, "2/3"]], horizon=4.5)
    escapes, lost = run.comparison.values()
    assert 10 < escapes.completed < 30  # It escapes in time from above 1/3.
    assert np.isfinite(escapes.worst.peak_error).all()
    assert (lost.completed, lost.median, lost.worst) == (0, None, None)
    assert "lost stopped early in 40 of 40" in run.summary
    assert ["lost", "0/40", "-", "-", "-", "-", "-"] in [line.split() for line in of_simulation(run).splitlines()]


def test_the_command_line_shows_a_table():
    lines = [line.split() for line in of_simulation(simulate({"slow": 0.5}, observer={"gain": [[2]]})).splitlines()]
    assert ["slow", "1/1", "never", "x", "3", "0.2463", "1.788"] in lines
    assert any(line[:2] == ["observer", "1/1"] for line in lines)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"runs": 6, "integration": {"step": 0.05}}, "runs"),
        ({"integration": {"step": 0.008}}, "observers"),
        ({"runs": 100, "integration": {"step": 5, "tolerance": 1e-10}}, "runs"),
    ],
)
def test_the_step_limit_counts_all_runs(settings, field):
    with using_limits(Limits(simulation_steps=1000)):
        assert simulate({"a": 1}, **settings | {"runs": 1}).ending == "completed"
        with pytest.raises(certify.LimitExceeded, match="all runs together") as refusal:
            simulate({"a": 1, "b": 2}, **settings)
    assert (refusal.value.code, refusal.value.field) == ("limit_simulation_steps", field)
