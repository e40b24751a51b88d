"""Times a million fixed steps with sign terms, through `certify.simulate`, once the integrator is compiled."""

import sys
import time

import certify

TARGET_SECONDS = 2
REPEATS = 3
STEP = 1e-5
FOURTH_ORDER = {"gains": [5, 8.77, 4.44, 1.1]}
CHAIN = {
    "system": {
        "states": ["x1", "x2", "x3", "x4"],
        "disturbances": ["w", "v"],
        "dynamics": ["x2", "x3", "x4", "w"],
        "outputs": ["x1 + v"],
    },
    "observer": {"homogeneous": FOURTH_ORDER, "L": 2},
    "initial_state": [1, 0, -1, 0],
    "signals": {"w": "cos(t)"},
    "horizon": 1_000_000 * STEP,
    "integration": {"method": "euler", "step": STEP},
}
CASES: dict[str, dict[str, object]] = {
    "homogeneous, order 4, euler": {},
    "the same, with new noise at every step": {
        "signals": {"w": "cos(t)", "v": {"gaussian": 0.03, "bandwidth": 50, "hold": STEP}}
    },
    "homogeneous, order 4, rk4": {"integration": {"method": "rk4", "step": STEP}},
    "cascade of orders 3 and 4, euler": {"observer": {"cascade": {"blocks": [{"gains": [3, 2.6, 1.1]}, FOURTH_ORDER]}}},
}


def measure(request: object) -> tuple[int, float]:
    """The steps, and the least processor time of some runs, which other programs on the machine disturb least."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        run = certify.simulate(request)
        seconds.append(time.process_time() - start)
    return run.steps, min(seconds)


def main() -> int:
    certify.simulate(CHAIN | {"horizon": STEP})
    results = {name: measure(CHAIN | changes) for name, changes in CASES.items()}
    print("| Observer and method | Steps | Seconds |\n|---|---|---|")
    for name, (steps, seconds) in results.items():
        print(f"| {name} | {steps} | {seconds:.2f} |")
    return int(any(seconds > TARGET_SECONDS for _, seconds in results.values()))


if __name__ == "__main__":
    sys.exit(main())
