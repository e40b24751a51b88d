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
GAIN, SLIDING = {"gain": [[1], [1]]}, {"homogeneous": {"gains": [1.5, 1.1]}}


def observer(**fields):
    return {"observer": fields}


def ramp(times, gains):
    return observer(increasing_gain={"K": [2, 1], "schedule": {"times": times, "gains": gains}})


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
        ({"initial_state": [1, [2, 1]]}, "initial_state[1]", "low <= high"),
        ({"initial_estimate": [[0, 1, 2], 1]}, "initial_estimate[0]", "[low, high]"),
        ({"runs": 0}, "runs", "greater than or equal to 1"),
        ({"settling_band": 0}, "settling_band", "above 0"),
        ({"observers": {"observer": GAIN}}, "observers.observer", "taken"),
        ({"observers": {"b": {}}}, "observers.b", "exactly one"),
        ({"observers": {"b": {"gain": [[1], ["z"]]}}}, "observers.b.gain[1][0]", "z is not declared"),
        (observer(**GAIN, model=["x2"]), "observer.model", "one per state"),
        (observer(**GAIN, model=["x2", "w"]), "observer.model[1]", "may not stand here"),
        (observer(dynamics=[0, 0], model=[0, 0]), "observer.model", "beside dynamics"),
        (observer(**GAIN, L=2), "observer.L", "homogeneous"),
        (observer(**GAIN, saturation=[1, 1]), "observer.saturation", "cascade"),
        (observer(**GAIN, feedback={"u": 1}), "observer.feedback.u", "no inputs"),
        (ramp([1, 2], [1, 2]), "observer.increasing_gain.schedule.times", "start at 0"),
        (ramp([0, 0], [1, 2]), "observer.increasing_gain.schedule.times", "rise"),
        (ramp([0, 1], [1]), "observer.increasing_gain.schedule.gains", "one per time"),
        (ramp([0, 1], [0, 1]), "observer.increasing_gain.schedule.gains[0]", "above 0"),
        (observer(backstepping={"c": [1]}), "observer.backstepping.c", "one per state"),
        (observer(backstepping={}, model=["-x1", "-x2"]), "observer.backstepping", "no gain was found"),
        (observer(backstepping={}, model=["x2", "sign(x1)"]), "observer.model[1]", "sign"),
        (observer(homogeneous={"gains": [1]}), "observer.homogeneous.gains", "one per state"),
        (observer(homogeneous={"gains": [1, 1], "degree": 1}), "observer.homogeneous.degree", "-1 and 0"),
        (observer(**SLIDING, saturation=[1]), "observer.saturation", "one per state"),
        (observer(**SLIDING, model=["2*x2", 0]), "observer.model[0]", "triangular"),
        (observer(**SLIDING, model=["x2 + sign(x2)", 0]), "observer.model[0]", "triangular"),
        ({"system": SYSTEM | {"outputs": ["x2"]}, **observer(**SLIDING)}, "system.outputs", "triangular"),
        (observer(cascade={"blocks": [{"gains": [1]}]}), "observer.cascade.blocks[0].gains", "one per state"),
        (observer(cascade={"blocks": [{"gains": [1, 1]}] * 2}), "observer.cascade.blocks[1].gains", "more gains"),
        (observer(minimum_energy={"Q": [[1, 2], [2, 1]]}), "observer.minimum_energy.Q", "positive definite"),
        (observer(minimum_energy={"R": [[1, 0], [0, 1]]}), "observer.minimum_energy.R", "one per output"),
        (observer(minimum_energy={"P0": "1e-40"}), "observer.minimum_energy.P0", "its inverse"),
        ({"coordinates": {"a": "x1", "b": "w"}}, "coordinates.b", "may not stand here"),
        ({"coordinates": {"a": "x1", "k": "x2"}}, "coordinates", "already names"),
        ({"coordinates": {"a": "x1"}, "initial_estimate": [0, 0]}, "initial_estimate", "one per coordinate"),
    ],
)
def test_the_field_and_the_cause_are_named(change, field, words):
    with pytest.raises(certify.InvalidInput) as refusal:
        certify.simulate(GOOD | {"horizon": 1} | change)
    assert refusal.value.field == field
    assert words in refusal.value.cause
