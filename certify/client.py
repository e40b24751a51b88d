"""A client for the service, with the functions, models and input errors of the library."""

import json
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Self, TypeVar

import httpx
from flint import fmpq, fmpz
from pydantic import BaseModel, ValidationError

from certify.errors import CertifyError, InvalidInput
from certify.model.documents import read_document
from certify.model.health import Health
from certify.model.problem_details import INPUT_STATUSES, ProblemDetails
from certify.model.problems.common import Options
from certify.model.report import Report, Verification
from certify.model.simulation import SimulationResult
from certify.model.validation import read_model

__all__ = ["Client", "ServiceError", "ServiceTimeout", "ServiceUnreachable"]

_Answer = TypeVar("_Answer", bound=BaseModel)
_CONNECT_SECONDS = 10.0
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class ServiceError(CertifyError):
    """The service gave no usable answer, through no fault of the input. `status` is None if it gave none at all."""

    def __init__(self, message: str, code: str, status: int | None = None) -> None:
        super().__init__(message, code, status)
        self.code, self.status = code, status

    def __str__(self) -> str:
        return str(self.args[0])


class ServiceUnreachable(ServiceError):
    """No connection could be made, or it broke."""


class ServiceTimeout(ServiceError):
    """The answer did not come in time."""


class Client:
    """Each method takes a dict, a model, or the bytes of a JSON or YAML file, and raises `InvalidInput` for bad input.

    `timeout` is the number of seconds to wait for an answer; `certify` adds the problem's own time limit to it.
    """

    def __init__(self, url: str = "http://127.0.0.1:8000", *, timeout: float = 120) -> None:
        self._timeout = timeout
        # A proxy named in the environment would look for the service on its own machine.
        self._http = httpx.Client(base_url=url, trust_env=httpx.URL(url).host not in _LOOPBACK)

    def certify(self, problem: object) -> Report:
        """Search for a proof or a counterexample."""
        body = _encode(problem)
        return self._ask("POST", "/v1/certify", Report, body, extra_seconds=_time_limit(body))

    def verify(self, certificate: object) -> Verification:
        """Check a certificate in exact arithmetic."""
        return self._ask("POST", "/v1/verify", Verification, _encode(certificate))

    def simulate(self, simulation: object) -> SimulationResult:
        """Run an observer beside its plant."""
        return self._ask("POST", "/v1/simulate", SimulationResult, _encode(simulation))

    def health(self) -> Health:
        """Whether the service is up, and its version."""
        return self._ask("GET", "/healthz", Health)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(
        self, method: str, path: str, answer: type[_Answer], body: bytes | None = None, extra_seconds: float = 0
    ) -> _Answer:
        timeout = httpx.Timeout(self._timeout + extra_seconds, connect=min(self._timeout, _CONNECT_SECONDS))
        try:
            response = self._http.request(method, path, content=body, timeout=timeout)
        except httpx.RequestError as error:
            raise _translate(error) from error
        return _decode(response, answer)


def _encode(request: object) -> bytes:
    if isinstance(request, bytes):
        return request
    try:
        return json.dumps(request, default=_plain).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidInput(f"cannot be written as JSON: {error}") from None


def _plain(value: object) -> object:
    """Numbers that a float would round travel as strings, which mean the same to the service."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, numbers.Integral | fmpz):
        return int(value)
    if isinstance(value, numbers.Real | Decimal | fmpq):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


def _time_limit(body: bytes) -> float:
    """How long the search may take. Where that cannot be read, the service is left to say why."""
    try:
        document = read_document(body)
        return read_model(Options, document.get("options", {}) if isinstance(document, dict) else {}).time_limit
    except InvalidInput:
        return 0


def _translate(error: httpx.RequestError) -> ServiceError:
    service = error.request.url.netloc.decode()
    if isinstance(error, httpx.TimeoutException) and not isinstance(error, httpx.ConnectTimeout):
        return ServiceTimeout(f"the service at {service} did not answer in time", "timeout")
    return ServiceUnreachable(f"cannot reach the service at {service}: {error}", "unreachable")


def _decode(response: httpx.Response, answer: type[_Answer]) -> _Answer:
    status = response.status_code
    try:
        if response.is_success:
            return answer.model_validate_json(response.content)
        details = ProblemDetails.model_validate_json(response.content)
    except ValidationError as error:
        message = f"the answer (HTTP {status}) is not one that this client can read"
        raise ServiceError(message, "unreadable_answer", status) from error
    if status in INPUT_STATUSES:
        raise details.as_input_error()
    raise ServiceError(f"HTTP {status}: {details.detail}", details.code, status)
