"""The library's entry points. Each imports its machinery when called, so verifying loads no solver."""

from collections.abc import Callable

from certify.model.certificate import Certificate
from certify.model.report import Progress, Report, Verification
from certify.model.simulation import Simulation, SimulationResult
from certify.model.validation import read_model, read_problem


def prove(problem: object, *, progress: Callable[[Progress], None] | None = None) -> Report:
    """Search for a proof or a counterexample. Raises `InvalidInput` for a problem that cannot be handled.

    >>> prove({"kind": "polynomial", "polynomial": "x^2 - 2*x + 3", "goal": "lower_bound"}).results
    {'lower_bound': 2.0}
    """
    from certify.synthesis.run import run_search

    return run_search(read_problem(problem), progress)


def verify(certificate: object) -> Verification:
    """Check a certificate in exact arithmetic. Raises `InvalidInput` if it does not have the shape of one.

    >>> verify(prove({"kind": "polynomial", "polynomial": "x^2 + 1"}).certificate).valid
    True
    """
    from certify.checker.certificate import check_certificate

    return check_certificate(read_model(Certificate, certificate))


def simulate(simulation: object) -> SimulationResult:
    """Run an observer beside its plant. Raises `InvalidInput` for a bad request or an invalid certificate.

    >>> system = {"states": ["x"], "dynamics": ["-x"], "outputs": ["x"]}
    >>> run = simulate({"system": system, "observer": {"gain": [[1]]}, "initial_state": [1], "horizon": 1})
    >>> round(run.metrics.final_error[0], 6)  # exp(-2)
    0.135335
    """
    from certify.simulation.run import run_simulation

    return run_simulation(read_model(Simulation, simulation))
