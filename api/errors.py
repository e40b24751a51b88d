"""Every failure leaves the service as `application/problem+json`."""

from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from certify.errors import InvalidInput
from certify.model.problem_details import MEDIA_TYPE, ProblemDetails

_ROUTING_ERRORS = {
    404: ("not_found", "there is no such route; /docs lists them"),
    405: ("method_not_allowed", "this route does not take that method; the Allow header names those it takes"),
}


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(InvalidInput)
    async def invalid_input(_: Request, error: InvalidInput) -> Response:
        return problem_response(ProblemDetails.of_input(error))

    @app.exception_handler(HTTPException)
    async def routing_error(_: Request, error: HTTPException) -> Response:
        code, detail = _ROUTING_ERRORS.get(error.status_code, ("http_error", error.detail))
        return problem_response(ProblemDetails.of_status(error.status_code, code, detail), error.headers)

    @app.exception_handler(Exception)
    async def internal_error(_: Request, error: Exception) -> Response:
        # The server logs the traceback after this answer, and then drops the connection.
        details = ProblemDetails.of_status(500, "internal_error", "the service failed; its log has the cause")
        return problem_response(details, {"Connection": "close"})


def problem_response(details: ProblemDetails, headers: Mapping[str, str] | None = None) -> Response:
    return Response(details.model_dump_json(), details.status, headers, MEDIA_TYPE)
