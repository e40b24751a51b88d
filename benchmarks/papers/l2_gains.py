"""Certified L2 gains for the examples of the two papers on Hamilton-Jacobi inequalities."""

import certify

from .calls import proved
from .tables import table

OSCILLATOR_GAIN = [[3.0189, 0.2703], [3.9558, 0.6106], [0.2703, 3.0189], [0.6106, 3.9558]]
LINEAR_PART = {
    "A": [[0, 1, 0, 0], [-1, 1, 1, 0], [0, 0, 0, 1], [1, 0, -1, 1]],
    "D": [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]],
    "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
    "E": [[0, 0, 1, 0], [0, 0, 0, 1]],
}
OSCILLATORS = {**LINEAR_PART, "f": ["0", "-x1^2*x2", "0", "-x3^2*x4"]}
PENDULUM = {
    "states": ["x1", "x2", "x3"],
    "disturbances": ["w1", "w2"],
    "dynamics": ["x2", "-0.5*sin(x1) - 0.5*x2 + x3", "w2"],
    "outputs": ["x1 + w1"],
}
PENDULUM_DESIGN = {
    "K": [8.9661, 16.5213, 9.1275],
    "P": [[1.2192, -0.6803, 0.1906], [-0.6803, 0.7829, -0.6874], [0.1906, -0.6874, 1.0244]],
    "lambda": 0.1666,
    "alpha1": 3.295,
    "alpha2": 3.481,
}


def _balls(states_squared: int, errors_squared: int) -> list[str]:
    squares = (" + ".join(f"{prefix}x{i}^2" for i in range(1, 5)) for prefix in ("", "e_"))
    return [f"{norm} <= {bound}" for norm, bound in zip(squares, (states_squared, errors_squared), strict=True)]


def oscillator_gain(system: object, observer: object, domain: list[str]) -> float:
    problem = {"kind": "observer", "system": system, "observer": observer, "domain": domain, "lyapunov": {"degree": 2}}
    return float(proved(problem).results["l2_gain"])


def pendulum_report(gamma: list[float], given: object = None) -> certify.Report:
    return proved({"kind": "high_gain", "system": PENDULUM, "sigma": 0.05, "gamma": gamma, "given": given})


def _oscillators() -> str:
    printed = {"gain": OSCILLATOR_GAIN}
    cases: list[tuple[str, str, str, object, object, list[str]]] = [
        ("printed", "linear part", "4.6575", LINEAR_PART, printed, []),
        ("designed, `max_gain` 100", "linear part", "", LINEAR_PART, {"design": "joint", "max_gain": 100}, []),
        ("printed", "radius 1 for the state and the error", "", OSCILLATORS, printed, _balls(1, 1)),
        ("designed", "radius 10 for the state, sqrt(10) for the error", "", OSCILLATORS, {}, _balls(100, 10)),
    ]
    rows = [[*case[:3], f"{oscillator_gain(*case[3:]):.12g}"] for case in cases]
    return f"""
## Coupled oscillators: L2 gains

Alessandri, *Lyapunov Functions for State Observers of Dynamic Systems Using Hamilton–Jacobi Inequalities*, section 4.
Each of our figures is an upper bound with an exact certificate.

{table(["Observer gain", "Plant and domain", "Printed", "Certified"], rows)}

- **The printed 4.6575 is about the linear part only**, and is not tight: the same observer has a lower certified
  gain there, and a designed one does better still.
- **The cubic terms raise the gain**, already on a small ball. The paper gives no gain for them.
- **The last row is the paper's domain**, on which it claims stability by a Lyapunov function that was found in floating
  point. We certify a designed gain there, and have no certificate for the printed one.
"""


def _pendulum() -> str:
    adaptive, designed = pendulum_report([20.53, 80], PENDULUM_DESIGN), pendulum_report([20.53, 80])
    constant = {gamma: pendulum_report([gamma, gamma], PENDULUM_DESIGN).results for gamma in (20.53, 80)}
    free = proved({"kind": "observer", "system": PENDULUM, "observer": {"max_gain": 100}})
    rows = [
        ["printed, gamma anywhere in [20.53, 80]", f"{adaptive.results['l2_gain']:.12g}", ""],
        ["designed, gamma anywhere in [20.53, 80]", f"{designed.results['l2_gain']:.12g}", ""],
        *([f"printed, gamma = {g}", f"{r['l2_gain']:.12g}", f"{r['sharp_l2_gain']:.12g}"] for g, r in constant.items()),
        ["any constant gain, `max_gain` 100", "", f"{free.results['l2_gain']:.12g}"],
    ]
    return f"""
## Adaptive high gain: L2 gains

The paper on Hamilton-Jacobi approaches to state reconstruction, section 5: a pendulum with a drifting torque. It prints
`K`, `P` and the other constants of its Theorem 7, and not the gain that follows from them. The printed values pass the
exact check.

{table(["Observer", "Certified by the paper's theorem", "Certified directly"], rows)}

- **The theorem is sound and very loose.** It bounds the nonlinearity by a norm and each power of gamma by the largest.
  The direct bound (`sharp_l2_gain`, or kind `observer`) keeps both where they enter, but needs a constant gain.
- **A high gain is a poor choice against output noise.** The last row is the same plant with a gain of any shape.
"""


def section() -> str:
    return _oscillators() + _pendulum()
