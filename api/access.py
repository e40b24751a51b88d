"""Who may use the service: holders of a key, or, where there are no keys, anyone but a foreign web page."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from fastapi import Request
from starlette.datastructures import Headers

from .errors import Refusal
from .settings import Settings

EVERYONE = ""


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._hosts = {host.lower() for host in settings.allowed_hosts}

    async def __call__(self, request: Request) -> None:
        """Sets `request.state.owner`, the name under which the caller's jobs are kept."""
        if self._digests:
            request.state.owner = self._key_holder(request.headers)
        else:
            self._refuse_foreign_pages(request.method, request.headers)
            request.state.owner = EVERYONE

    def _key_holder(self, headers: Headers) -> str:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        key = headers.get("x-api-key") or (token.strip() if scheme.lower() == "bearer" else "")
        offered = _digest(key.encode("latin-1"))
        # Digests have one length, and every key is compared, so the time taken says nothing of any key.
        if not sum(hmac.compare_digest(offered, digest) for digest in self._digests):
            cause = "send a valid API key, as `Authorization: Bearer KEY` or `X-API-Key: KEY`"
            raise Refusal(401, "unauthorized", cause, {"WWW-Authenticate": "Bearer"})
        return offered

    def _refuse_foreign_pages(self, method: str, headers: Headers) -> None:
        """Looks only at headers that browsers add and pages cannot remove, so other clients are not concerned."""
        origin, host = headers.get("origin"), headers.get("host", "")
        if "sec-fetch-mode" in headers or "sec-fetch-site" in headers:
            # Browsers send these only to HTTPS and to loopback, and give no page the answer to another site's GET.
            is_foreign = method != "GET" and headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        else:
            # A page may have pointed its own domain at this machine, and would then pass for one of ours.
            if (origin is not None or "accept-language" in headers) and not self._is_ours(_host_name(f"//{host}")):
                cause = "a browser reached the service by a name that is not in CERTIFY_ALLOWED_HOSTS"
                raise Refusal(403, "forbidden_host", cause)
            is_foreign = origin is not None and origin.partition("://")[2].lower() != host.lower()
        if is_foreign and _host_name(origin or "") not in self._hosts:
            cause = "this request comes from a web page whose host is not in CERTIFY_ALLOWED_HOSTS"
            raise Refusal(403, "forbidden_origin", cause)

    def _is_ours(self, name: str) -> bool:
        """No stranger can register an address, or a name without a dot."""
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return "." not in name or name.endswith(".localhost") or name in self._hosts
        return True


def _digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or "."
    except ValueError:
        return "."
