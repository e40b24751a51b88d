"""The OpenAPI description. The routes read their own bodies, so their schemas and examples are declared here."""

from typing import Any

import certify_examples
from fastapi import FastAPI
from pydantic import TypeAdapter

from certify.model.certificate import Certificate
from certify.model.problem_details import MEDIA_TYPE, ProblemDetails
from certify.model.problems import Problem
from certify.model.report import Report, Verification
from certify.model.simulation import Simulation, SimulationResult

_REFERENCE = "#/components/schemas/{model}"
_MODELS = (Certificate, ProblemDetails, Report, Simulation, SimulationResult, Verification)
_EXAMPLES = {
    "Problem": certify_examples.problems,
    "Certificate": certify_examples.certificates,
    "Simulation": certify_examples.simulations,
}
# Swagger shows the first example until another is chosen.
_FIRST_EXAMPLE = "oscillators"
_ERRORS = {
    "400": "The body is not JSON or YAML, or repeats a key.",
    "413": "The body is too large.",
    "422": "A field is wrong, is over a limit, or cannot be handled by the method.",
    "500": "A fault of the service.",
}


def operation(request: str, answer: str) -> dict[str, Any]:
    """The part of a route's description that FastAPI cannot infer, from the names of two schemas."""
    examples = sorted(_EXAMPLES[request]().items(), key=lambda item: item[0] != _FIRST_EXAMPLE)
    body = _schema(request) | {"examples": {name: {"summary": name, "value": value} for name, value in examples}}
    errors = {
        status: {"description": meaning, "content": {MEDIA_TYPE: _schema("ProblemDetails")}}
        for status, meaning in _ERRORS.items()
    }
    return {
        "requestBody": {"required": True, "content": {"application/json": body}},
        "responses": {"200": {"description": "The answer.", "content": {"application/json": _schema(answer)}}} | errors,
    }


def declare_schemas(app: FastAPI) -> None:
    """Add the schemas that `operation` refers to. FastAPI keeps the description, so the change lasts."""
    problem: TypeAdapter[Any] = TypeAdapter(Problem)
    adapters = {"Problem": problem} | {model.__name__: TypeAdapter(model) for model in _MODELS}
    roots, shared = TypeAdapter.json_schemas(
        [(name, "validation", adapter) for name, adapter in adapters.items()], ref_template=_REFERENCE
    )
    app.openapi()["components"]["schemas"] |= shared["$defs"] | {"Problem": roots["Problem", "validation"]}


def _schema(name: str) -> dict[str, Any]:
    return {"schema": {"$ref": _REFERENCE.format(model=name)}}
