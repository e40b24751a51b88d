"""What can go wrong between a client and the service."""

from certify.errors import CertifyError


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


class ServiceBusy(ServiceError):
    """The service's queue is full."""


class AccessDenied(ServiceError):
    """The API key is missing or wrong."""


class NotFound(ServiceError):
    """There is no such job or batch under this key."""


class JobFailed(ServiceError):
    """A job ended without a report: it was cancelled, or its worker kept dying."""
