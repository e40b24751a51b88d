import pytest

import certify


@pytest.fixture
def scalar():
    """Runs x' = rate, y = x + w, with the estimate a low-pass of y."""

    def run(rate, **request):
        system = {"states": ["x"], "inputs": ["u"], "disturbances": ["w"], "dynamics": [rate], "outputs": ["x + w"]}
        defaults = {"observer": {"dynamics": ["y1 - x_hat"]}, "initial_state": [1], "horizon": 3}
        return certify.simulate({"system": system, **defaults, **request})

    return run


@pytest.fixture(scope="session")
def pendulum():
    return {
        "states": ["x1", "x2", "x3"],
        "disturbances": ["w1", "w2"],
        "dynamics": ["x2", "-0.5*sin(x1) - 0.5*x2 + x3", "w2"],
        "outputs": ["x1 + w1"],
    }
