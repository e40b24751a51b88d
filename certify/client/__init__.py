"""Clients for the service, with the functions, models and input errors of the library."""

from certify.client.asynchronous import AsyncClient
from certify.client.blocking import Client
from certify.client.errors import (
    AccessDenied,
    JobFailed,
    NotFound,
    ServiceBusy,
    ServiceError,
    ServiceTimeout,
    ServiceUnreachable,
)

__all__ = [
    "AccessDenied",
    "AsyncClient",
    "Client",
    "JobFailed",
    "NotFound",
    "ServiceBusy",
    "ServiceError",
    "ServiceTimeout",
    "ServiceUnreachable",
]
