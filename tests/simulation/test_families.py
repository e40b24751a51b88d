"""The further families, against the same equations written for scipy or numpy, or solved on paper."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

import certify

K = [8.5818, 15.0909, 7.7818]
TRIANGULAR = {
    "states": ["x1", "x2", "x3"],
    "inputs": ["u"],
    "dynamics": ["x2 - x1^3", "x3 + u*x1*x2", "-x3 + sin(x1)"],
    "outputs": ["x1"],
}
START = {"initial_state": [1, 0.5, -1], "initial_estimate": [-1, 2, 0.3], "signals": {"u": 2}}


def assert_follows(run, rates, start, columns=slice(None), tolerance=1e-6):
    truth = solve_ivp(rates, (0, run.time[-1]), start, t_eval=run.time, rtol=1e-11, atol=1e-12).y.T
    assert run.ending == "completed"
    assert np.hstack([run.states, run.estimates]) == pytest.approx(truth[:, columns], abs=tolerance)


def test_increasing_gain_with_time_in_the_plant_and_a_mismatch():
    model = ["x2 - sin(x1)", "x3 - sin(x2)", "t - sin(x3)"]
    system = {"states": ["x1", "x2", "x3"], "dynamics": [f"{line} + exp(-t)" for line in model], "outputs": ["x1"]}
    design = {"K": K, "schedule": {"times": [0, 0.5, 1], "gains": [1, 2, 8]}}

    def gamma(t):
        return np.exp(np.interp(t, [0, 0.5, 1], np.log([1, 2, 8])))

    def rates(t, z):
        x, estimate = (np.append(v[1:], t) - np.sin(v) for v in (z[:3], z[3:]))
        return [*(x + np.exp(-t)), *(estimate + gamma(t) ** np.arange(1, 4) * K * (z[0] - z[3]))]

    observer = {"increasing_gain": design, "model": model}
    run = certify.simulate({"system": system, "observer": observer, "initial_state": [1, 1, 1], "horizon": 2})
    assert_follows(run, rates, [1, 1, 1, 0, 0, 0], tolerance=1e-5)
    assert run.internals["gamma"] == pytest.approx(gamma(run.time), rel=1e-12)


def test_backstepping_under_feedback():
    system = {"states": ["a", "b"], "inputs": ["u"], "dynamics": ["b + a*u", "-a^3 + b*u + u"], "outputs": ["a"]}

    def rates(_, z):
        (a, b, p, q), u = z, -z[2] - z[3]
        gain = 2 - 2 * p - 2 * q, 2 - 3 * p - 3 * p**2 - p**3 - 2 * q  # By hand, for c = 1.
        return [b + a * u, -(a**3) + b * u + u, q + p * u + gain[0] * (a - p), -(p**3) + q * u + u + gain[1] * (a - p)]

    observer = {"backstepping": {}, "feedback": {"u": "-a_hat - b_hat"}}
    run = certify.simulate({"system": system, "observer": observer, "initial_state": [0.2, 0.1], "horizon": 4})
    assert_follows(run, rates, [0.2, 0.1, 0, 0])
    assert run.signals["u"] == pytest.approx(-np.sum(run.estimates, axis=1))


def test_backstepping_takes_the_derivatives_of_an_input_from_its_signal():
    # The error of this linear plant obeys z' = S z exactly, for z = M e; its first row is e_a.
    system = {"states": ["a", "b"], "inputs": ["u"], "dynamics": ["u*b", "-a"], "outputs": ["a"]}
    request = {"system": system, "observer": {"backstepping": {}}, "initial_state": [0, 1], "horizon": 3}
    run = certify.simulate(request | {"signals": {"u": "2 + sin(3*t)"}})
    expected = [(expm(np.array([[-1, 1], [-1, -1]]) * t) @ [0, 2])[0] for t in run.time]
    assert np.subtract(run.states, run.estimates)[:, 0] == pytest.approx(expected, abs=1e-6)
    with pytest.raises(certify.InvalidInput, match="cannot be noise") as refusal:
        certify.simulate(request | {"signals": {"u": {"uniform": [1, 2], "hold": 1}}})
    assert refusal.value.field == "signals.u"


@pytest.mark.parametrize("integration", [{}, {"method": "rk4"}, {"method": "euler", "step": 1e-4}])
def test_a_singular_gain_ends_the_run_and_is_named(integration):
    # The output reveals b only through a*b, and the state a = 1 - t passes 0.
    system = {"states": ["y", "b", "a"], "dynamics": ["a*b", "0", "-1"], "outputs": ["y", "a"]}
    request = {"system": system, "observer": {"backstepping": {}}, "horizon": 2, "integration": integration}
    run = certify.simulate(request | {"initial_state": [0, 1, 1], "initial_estimate": [0, 0.9, 1]})
    assert run.ending == "singular"
    assert 0.99 < run.time[-1] <= 1 + 1e-9
    assert "a_hat == 0" in run.summary
    assert run.metrics.settling_time is None
    at_once = certify.simulate(request | {"initial_state": [0, 1, 1]})
    assert (at_once.ending, at_once.time) == ("singular", [0])


def test_an_estimate_thrown_out_near_a_pole_is_told_where_that_is():
    dynamics = ["10*(x2 - x1)", "28*x1 - x2 - x1*x3", "x1*x2 - 8/3*x3"]
    lorenz = {"states": ["x1", "x2", "x3"], "dynamics": dynamics, "outputs": ["x1"]}
    request = {"system": lorenz, "observer": {"backstepping": {}}, "horizon": 1, "initial_state": [1, 1, 1]}
    run = certify.simulate(request | {"initial_estimate": [-1, 5, 5], "integration": {"step": 1e-4}})
    assert run.ending == "blew_up"
    assert "singular where x1_hat == 0" in run.summary


def nonlinearity(x, bounds=(np.inf,) * 3):
    x = np.pad(x, (0, 3 - len(x)))
    return np.clip([-(x[0] ** 3), 2 * x[0] * x[1], -x[2] + np.sin(x[0])], -np.array(bounds), bounds)


def chain(z, residual, gains, L, exponents):
    return np.append(z[1:], 0) + L ** np.arange(1, len(z) + 1) * gains * np.sign(residual) * abs(residual) ** exponents


def euler(rates, start, steps, step):
    z = np.array(start, dtype=float)
    for _ in range(steps):
        z = z + step * np.concatenate([np.append(z[1:3], 0) + nonlinearity(z[:3]), *rates(z)])
    return z


def run_euler(observer):
    request = {"system": TRIANGULAR, "observer": observer, "horizon": 0.3, **START}
    return certify.simulate(request | {"integration": {"method": "euler", "step": 1e-3}})


@pytest.mark.parametrize(
    ("degree", "exponents"), [(-1, [2 / 3, 1 / 3, 0]), ("-1/2", [3 / 4, 1 / 2, 1 / 4]), (0, [1, 1, 1])]
)
def test_homogeneous_with_saturation(degree, exponents):
    gains = [3, 2.6, 1.1]
    run = run_euler({"homogeneous": {"gains": gains, "degree": degree}, "L": 2, "saturation": [0.5, None, 0]})

    def rates(z):
        return [chain(z[3:], z[0] - z[3], gains, 2, np.array(exponents)) + nonlinearity(z[3:], (0.5, np.inf, 0))]

    assert run.estimates[-1] == pytest.approx(euler(rates, [1, 0.5, -1, -1, 2, 0.3], 300, 1e-3)[3:], abs=1e-9)


@pytest.mark.parametrize("degree", [0, -1])
def test_a_cascade_feeds_each_block_from_the_one_before(degree):
    blocks = [{"gains": [1.1], "L": 4}, {"gains": [1.5, 1.1], "L": 3}, {"gains": [3, 2.6, 1.1], "L": 2}]
    run = run_euler({"cascade": {"blocks": blocks, "degree": degree}, "saturation": [0.5, 1, 9]})

    def rates(z):
        before = np.zeros(0)
        for block, own in zip(blocks, np.split(z[3:], [1, 3]), strict=True):
            order = len(own)
            exponents = (order - np.arange(1, order + 1)) / order if degree else np.ones(order)
            f = np.append(nonlinearity(before, (0.5, 1, 9))[: order - 1], 0)
            yield chain(own, z[0] - own[0], block["gains"], block["L"], exponents) + f
            before = own

    truth = euler(rates, [1, 0.5, -1, -1, -1, 2, -1, 2, 0.3], 300, 1e-3)
    assert run.estimates[-1] == pytest.approx(truth[6:], abs=1e-9)
    assert list(run.internals) == ["x1_hat_block1", "x1_hat_block2", "x2_hat_block2"]
    assert [values[-1] for values in run.internals.values()] == pytest.approx(truth[3:6], abs=1e-9)


def test_minimum_energy_follows_the_riccati_equation():
    system = {"states": ["a", "b"], "dynamics": ["b", "-sin(a)"], "outputs": ["a + a^3", "a*b"]}
    P0, R = np.array([[2, 1], [1, 3]]), np.array([[4, -1], [-1, 2]])

    def rates(_, z):
        (a, b, p, q), S = z[:4], z[4:].reshape(2, 2)
        F, H = np.array([[0, 1], [-np.cos(p), 0]]), np.array([[1 + 3 * p**2, 0], [q, p]])
        correction = S @ H.T @ R @ [a + a**3 - p - p**3, a * b - p * q]
        riccati = F @ S + S @ F.T + np.eye(2) / 5 - S @ H.T @ R @ H @ S
        return [b, -np.sin(a), *(correction + np.array([q, -np.sin(p)])), *riccati.ravel()]

    observer = {"minimum_energy": {"P0": P0.tolist(), "Q": 5, "R": R.tolist()}}
    run = certify.simulate({"system": system, "observer": observer, "initial_state": [1, 0], "horizon": 3})
    assert_follows(run, rates, [1, 0, 0, 0, *np.linalg.inv(P0).ravel()], slice(4))


def test_minimum_energy_is_the_stationary_kalman_filter_of_a_linear_plant():
    A, C = np.array([[0, 1], [-2, 1]]), np.array([[1, 0]])
    S = solve_continuous_are(A.T, C.T, np.eye(2), np.eye(1))
    P0 = np.round(np.linalg.inv(S), 10).tolist()
    request = {"system": {"A": A.tolist(), "C": C.tolist()}, "initial_state": [1, 1], "horizon": 2}
    run = certify.simulate(request | {"observer": {"minimum_energy": {"P0": P0}}})
    assert run.metrics.final_error == pytest.approx(abs(expm(2 * (A - S @ C.T @ C)) @ [1, 1]), abs=1e-6)


def test_coordinates_turn_a_differentiator_on_any_plant():
    system = {"states": ["x"], "dynamics": ["1"], "outputs": ["sin(x)"]}
    request = {"system": system, "coordinates": {"y": "sin(x)", "slope": "cos(x)"}, "initial_state": [0], "horizon": 3}
    observer = {"homogeneous": {"gains": [1.5, 1.1]}, "L": 2}
    run = certify.simulate(request | {"observer": observer, "integration": {"method": "euler", "step": 1e-4}})
    assert run.state_names == ["y", "slope"]
    assert run.states[-1] == pytest.approx([np.sin(3), np.cos(3)])
    assert run.estimates[-1] == pytest.approx([np.sin(3), np.cos(3)], abs=2e-3)


@pytest.mark.parametrize("integration", [{}, {"method": "euler", "step": 0.03}])
def test_a_run_stops_where_its_coordinates_lose_their_value(integration):
    request = {"system": {"states": ["x"], "dynamics": ["-1"], "outputs": ["x"]}, "coordinates": {"z": "sqrt(x)"}}
    request |= {"observer": {"gain": [[1]]}, "horizon": 2, "integration": integration}
    run = certify.simulate(request | {"initial_state": [1]})
    assert (run.ending, run.time[-1]) == ("undefined", pytest.approx(1, abs=0.03))
    assert np.isfinite([*np.ravel(run.states), *run.metrics.mean_square_error]).all()
    with pytest.raises(certify.InvalidInput, match="no finite value"):
        certify.simulate(request | {"initial_state": [-1]})
