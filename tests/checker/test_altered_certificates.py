"""Each change to a valid certificate that makes its claim unproved must be noticed."""

import copy
import json
from fractions import Fraction
from functools import cache

import pytest

import certify

OSCILLATOR = {
    "states": ["x1", "x2"],
    "disturbances": ["w1", "w2"],
    "dynamics": ["x2", "-sin(x1) - x2 + w1"],
    "outputs": ["x1 + w2"],
}
PROBLEMS = {
    "observer": {"system": OSCILLATOR, "domain": ["norm(e) <= 1"], "observer": {"max_gain": 10}},
    "high_gain": {"system": OSCILLATOR, "gamma": [12, 12], "sigma": 0.05},
    "polynomial": {"polynomial": "x^4 - 3*x*y + y^2", "domain": ["x >= 0.1"], "goal": "lower_bound"},
    "l2_gain": {
        "system": {"states": ["x"], "disturbances": ["w"], "dynamics": ["-x + (1 + x^2)*w"]},
        "domain": ["x^2 <= 1"],
    },
    "stability": {"system": {"states": ["x"], "dynamics": ["-x + x^3"]}, "goal": "region"},
}


@cache
def original(kind):
    return json.loads(certify.prove({"kind": kind, **PROBLEMS[kind]}).certificate.model_dump_json())


def scaled(name, factor):
    return lambda c: c["witness"].update({name: f"({c['witness'][name]})*({factor})"})


def in_witness(**values):
    return lambda c: c["witness"].update(values)


def in_problem(**values):
    return lambda c: c["problem"].update(values)


def nudge_gram(certificate):
    row = certificate["proofs"][0]["terms"][0]["gram"][0]
    row[0] = str(Fraction(row[0]) + Fraction(1, 10**30))


def cancelling_terms(factor, first, second):
    def change(certificate):
        terms = certificate["proofs"][0]["terms"]
        terms.append({"factor": "1", "basis": ["1"], "gram": [[first]]})
        terms.append({"factor": factor, **second})

    return change


def destabilise(certificate):
    system = certificate["problem"]["system"]
    system["dynamics"][0] += f" + 1000*{system['states'][0]}"


OF_ANY_KIND = {
    "gram entry": nudge_gram,
    "proof missing": lambda c: c["proofs"].pop(),
    "proof twice": lambda c: c["proofs"].append(c["proofs"][0]),
    "term missing": lambda c: c["proofs"][0]["terms"].pop(0),
    "negative gram": cancelling_terms("1", "1", {"basis": ["1"], "gram": [["-1"]]}),
    "negative factor": cancelling_terms("-1", "1", {"basis": ["1"], "gram": [["1"]]}),
    "multiplier of no equality": cancelling_terms("1", "1", {"multiplier": "-1"}),
    "zero denominator": lambda c: c["proofs"][0].update(denominator="0", terms=[]),
    "stored polynomial": lambda c: c["proofs"][0].update(polynomial="1"),
    "unknown witness": in_witness(bonus="1"),
}
OF_ONE_KIND = {
    "observer": {
        "l2_gain": scaled("l2_gain", "0.99"),
        "level": scaled("level", "1.01"),
        "lyapunov": scaled("lyapunov", "-1"),
        "epsilon": in_witness(epsilon="0"),
        "gain": in_witness(gain=[["0"], ["0"]]),
        "max_gain": in_problem(observer={"max_gain": 0.1}),
        "other gain asked": in_problem(observer={"gain": [[1], [1]]}),
        "lower gain asked": in_problem(l2_gain=0.1),
        "other function asked": in_problem(lyapunov={"function": "e_x1^2 + e_x2^2"}),
        "empty domain": lambda c: c["problem"]["domain"].append("x1^2 <= -1"),
        "plant": destabilise,
    },
    "high_gain": {
        "l2_gain": scaled("l2_gain", "0.99"),
        "sharp_l2_gain": scaled("sharp_l2_gain", "0.99"),
        "iss_gain": scaled("iss_gain", "0.99"),
        "lipschitz": scaled("lipschitz", "0.99"),
        "lambda": scaled("lambda", "1.01"),
        "lambda_max": scaled("lambda_max", "0.99"),
        "gamma": lambda c: (c["witness"].update(gamma=["2", "2"]), c["problem"].update(gamma=[2, 2])),
        "K": in_witness(K=["1", "-1"]),
        "sigma": in_problem(sigma=5),
        "plant": destabilise,
    },
    "polynomial": {
        "lower_bound": scaled("lower_bound", "0.9999"),
        "polynomial": in_problem(polynomial="x^4 - 3*x*y + y^2 - 1e-20"),
        "domain": in_problem(domain=["x >= -5"]),
        "goal": in_problem(goal="nonnegative"),
        "epsilon": in_problem(epsilon=0.5),
        "domain_point": in_witness(domain_point={"x": "0"}),
    },
    "l2_gain": {
        "l2_gain": scaled("l2_gain", "0.99"),
        "level": scaled("level", "1.01"),
        "lyapunov": scaled("lyapunov", "-1"),
        "domain": in_problem(domain=["x^2 <= 2"]),
        "plant": destabilise,
    },
    "stability": {
        "level": scaled("level", "1.01"),
        "decay": in_witness(decay="0"),
        "floor": in_witness(floor="0"),
        "goal": in_problem(goal="global"),
        "equilibrium": in_problem(equilibrium=[1]),
        "plant": destabilise,
    },
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_original_is_valid(kind):
    assert certify.verify(original(kind)).valid


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in PROBLEMS for name in OF_ANY_KIND | OF_ONE_KIND[kind]]
)
def test_an_altered_one_is_rejected(kind, name):
    certificate = copy.deepcopy(original(kind))
    (OF_ANY_KIND | OF_ONE_KIND[kind])[name](certificate)
    answer = certify.verify(certificate)
    assert not answer.valid
    assert answer.claim is None
