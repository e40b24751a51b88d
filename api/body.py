"""The bytes of a request. FastAPI's own reader would round decimals to floats and insist on a content type."""

from fastapi import Request
from starlette.requests import ClientDisconnect

from certify.errors import InvalidInput, LimitExceeded


async def read_body(request: Request, max_bytes: int) -> bytes:
    too_large = LimitExceeded(f"the body is over the limit of {max_bytes} bytes", "limit_body")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > max_bytes:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > max_bytes:
                raise too_large
    except ClientDisconnect:
        raise InvalidInput("the connection closed before the body was complete", "invalid_document") from None
    return bytes(body)
