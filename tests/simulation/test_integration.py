"""The integrators, against closed forms and scipy."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import certify
from certify.limits import Limits, using_limits


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4), ("adaptive", 4)])
def test_order_of_convergence(scalar, method, order):
    def error(step):
        settings = {"method": method, "step": step} | ({"tolerance": 0.01} if method == "adaptive" else {})
        run = scalar("-u*x^2", signals={"u": "cos(t)"}, integration=settings)
        return abs(run.states[-1][0] - 1 / (1 + math.sin(3)))

    assert math.log2(error(0.02) / error(0.01)) == pytest.approx(order, abs=0.3)


def test_stiff_van_der_pol_follows_scipy():
    system = {"states": ["a", "b"], "dynamics": ["b", "1000*(1 - a^2)*b - a"], "outputs": ["a"]}
    observer = {"dynamics": ["y1 - a_hat", 0]}
    run = certify.simulate({"system": system, "observer": observer, "initial_state": [2, 0], "horizon": 2000})
    truth = solve_ivp(
        lambda _, x: [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]], (0, 2000), [2, 0], "LSODA", rtol=1e-11, atol=1e-13
    )
    assert run.states[-1] == pytest.approx(truth.y[:, -1], rel=1e-5)
    assert run.steps < 20_000  # An explicit method needs millions.


@pytest.mark.parametrize("gamma", [10, 1e3, 1e5])
def test_peaking_of_a_high_gain_matches_the_matrix_exponential(gamma):
    system = {"states": ["x1", "x2", "x3"], "dynamics": ["x2", "x3", "0"], "outputs": ["x1"]}
    observer = {"high_gain": {"K": [3, 3, 1], "gamma": gamma}}
    run = certify.simulate({"system": system, "observer": observer, "initial_state": [1, 0, 0], "horizon": 10})
    loop = np.array([[-3, 1, 0], [-3, 0, 1], [-1, 0, 0]])
    scaled = np.abs([expm(loop * time)[:, 0] for time in np.linspace(0, 3, 601)]).max(axis=0)
    assert run.metrics.peak_error == pytest.approx(scaled * [1, gamma, gamma**2], rel=1e-3)
    assert run.steps < 50_000


def test_small_states_keep_their_relative_accuracy(scalar):
    run = scalar("-2000*x", initial_state=[1e-12], horizon=10)
    early = [(t, x) for t, (x,) in zip(run.time, run.states, strict=True) if t < 1e-3]
    assert len(early) > 5
    assert [x / 1e-12 for _, x in early] == pytest.approx([math.exp(-2000 * t) for t, _ in early], rel=1e-6)


def test_a_square_wave_of_huge_size_is_no_blow_up(scalar):
    run = scalar("1e7*u", signals={"u": "sign(sin(pi*t))"}, horizon=4.5)
    assert (run.method, run.ending) == ("adaptive", "completed")
    assert run.states[-1][0] == pytest.approx(1 + 0.5e7, rel=1e-6)


def test_sign_of_a_state_gets_fixed_steps_and_slides(scalar):
    run = scalar("-sign(x)")
    assert (run.method, run.steps) == ("euler", 1_000_000)
    assert np.ravel(run.states) == pytest.approx(np.maximum(1 - np.array(run.time), 0), abs=1e-5)


@pytest.mark.parametrize(
    ("rate", "ending", "time"),
    [
        ("x^2", "blew_up", 1),
        ("1 + x^2", "blew_up", math.pi / 4),
        ("x^5 - x^4 + x^4", "blew_up", 1 / 4),
        ("exp(x)", "blew_up", 1 / math.e),
        ("100*x", "blew_up", math.log(1e30) / 100),
        ("-sqrt(x) - 1", "undefined", 2 - 2 * math.log(2)),
        ("sqrt(-x)", "undefined", 0),
    ],
)
@pytest.mark.parametrize("method", ["adaptive", "rk4"])
def test_a_run_that_cannot_go_on_says_when(scalar, rate, ending, time, method):
    run = scalar(rate, integration={"method": method})
    assert run.ending == ending
    assert run.time[-1] == pytest.approx(time, abs=1e-3)
    assert json.loads(json.dumps(run.model_dump(), allow_nan=False))["ending"] == ending


def test_a_signal_without_a_value_is_null(scalar):
    run = scalar("u", signals={"u": "sqrt(t - 1)"})
    assert (run.ending, run.time, run.signals["u"]) == ("undefined", [0], [None])


def test_a_fixed_step_too_long_for_a_stiff_plant_is_pointed_out(scalar):
    run = scalar("-1000*x", integration={"step": 0.01})
    assert run.ending == "blew_up"
    assert "adaptive" in run.summary


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        ({"integration": {"step": 1e-9}}, "integration.step"),
        ({"signals": {"w": {"gaussian": 1, "hold": 1e-9}}}, "signals.w.hold"),
        ({"integration": {"method": "adaptive"}}, "horizon"),
    ],
)
def test_too_many_steps_are_refused(scalar, request_, field):
    with pytest.raises(certify.LimitExceeded) as refusal:
        scalar("-sign(x)", **request_)
    assert (refusal.value.code, refusal.value.field) == ("limit_simulation_steps", field)


def test_the_limit_counts_adaptive_steps_exactly(scalar):
    steps = scalar("sin(200*t)").steps
    with using_limits(Limits(simulation_steps=steps)):
        assert scalar("sin(200*t)").ending == "completed"
    with using_limits(Limits(simulation_steps=steps - 1)), pytest.raises(certify.LimitExceeded, match="shorten"):
        scalar("sin(200*t)")
