import pytest

import certify

SYSTEM = {
    "states": ["x1", "x2"],
    "disturbances": ["w"],
    "parameters": {"k": [1, 2], "c": 1},
    "dynamics": ["x2", "-k*x1 + w"],
    "outputs": ["x1"],
}
GOOD = {"system": SYSTEM, "observer": {"gain": [[1], [1]]}, "parameters": {"k": 1}, "initial_state": [1, 0]}
LAW = {"alpha": 1, "threshold": 0}


def high_gain(law=None, **changes):
    return {"observer": {"high_gain": {"K": [2, 1], "gamma": [2, 3], **changes}, "adaptation": law}}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"system": None}, "certificate", "or a system"),
        ({"system": SYSTEM | {"outputs": None}}, "system.outputs", "at least one output"),
        ({"system": SYSTEM | {"dynamics": ["x2", "x3"]}}, "system.dynamics[1]", "x3 is not declared"),
        ({"system": SYSTEM | {"outputs": ["x1", "x2"]}, **high_gain()}, "system.outputs", "exactly one"),
        ({"horizn": 1}, "horizn", "did you mean 'horizon'"),
        ({"horizon": 0}, "horizon", "above 0"),
        ({"horizon": "1e-400"}, "horizon", "at least"),
        ({"initial_state": [1]}, "initial_state", "one per state"),
        ({"initial_state": [1, "1e400"]}, "initial_state[1]", "must be below"),
        ({"initial_estimate": [1, float("nan")]}, "initial_estimate[1]", "finite"),
        ({"seed": -1}, "seed", "greater than or equal to 0"),
        ({"points": 1}, "points", "greater than or equal to 2"),
        ({"parameters": {}}, "parameters.k", "needs a value"),
        ({"parameters": {"k": 3}}, "parameters.k", "range [1, 2]"),
        ({"parameters": {"k": 1, "c": 2}}, "parameters.c", "allowed: k"),
        ({"observer": {}}, "observer", "exactly one"),
        ({"observer": {"gain": [[1], [1]], "dynamics": [0, 0]}}, "observer", "exactly one"),
        ({"observer": {"gain": [[1], [1, 2]]}}, "observer.gain[1]", "one per output"),
        ({"observer": {"gain": [[1], ["x1"]]}}, "observer.gain[1][0]", "may not stand here"),
        ({"observer": {"dynamics": ["y1", "w"]}}, "observer.dynamics[1]", "may not stand here"),
        ({"observer": {"gain": [[1], [1]], "adaptation": LAW}}, "observer.adaptation", "high-gain"),
        (high_gain(K=[1]), "observer.high_gain.K", "one per state"),
        (high_gain(gamma=[3, 2]), "observer.high_gain.gamma", "inf <= sup"),
        (high_gain(LAW, gamma=2), "observer.adaptation", "no room"),
        (high_gain(LAW | {"initial": 4}), "observer.adaptation.initial", "[2, 3]"),
        ({"signals": {"w1": 1}}, "signals.w1", "did you mean w"),
        ({"signals": {"w": "x1"}}, "signals.w", "may not stand here"),
        ({"signals": {"w": "sin(t"}}, "signals.w", "not closed"),
        ({"signals": {"w": [1, 2]}}, "signals.w", "number or a string"),
        ({"signals": {"w": {"uniform": [0, 1]}}}, "signals.w.hold", "required"),
        ({"signals": {"w": {"uniform": [1, 0], "hold": 1}}}, "signals.w.uniform", "low end"),
        ({"signals": {"w": {"hold": 1}}}, "signals.w", "exactly one"),
        ({"signals": {"w": {"uniform": [0, 1], "hold": 1, "bandwidth": 1}}}, "signals.w.bandwidth", "gaussian"),
        ({"integration": {"method": "rk4", "tolerance": 1e-6}}, "integration.tolerance", "adaptive"),
        ({"integration": {"tolerance": 1e-20}}, "integration.tolerance", "1e-12"),
    ],
)
def test_the_field_and_the_cause_are_named(change, field, words):
    with pytest.raises(certify.InvalidInput) as refusal:
        certify.simulate(GOOD | {"horizon": 1} | change)
    assert refusal.value.field == field
    assert words in refusal.value.cause
