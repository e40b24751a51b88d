"""The application, put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from .errors import handle_errors
from .openapi import declare_schemas
from .routes import make_routes
from .settings import Settings
from .workers import Workers

_DESCRIPTION = """Observers for nonlinear systems, with exact certificates that need no solver to check.

Bodies are JSON or YAML. Every number means the decimal as written: `0.1` is 1/10."""


def create_app(settings: Settings, workers: Workers) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        try:
            yield
        finally:
            workers.close()

    app = FastAPIOffline(
        title="Certify",
        description=_DESCRIPTION,
        version=version("certify"),
        lifespan=lifespan,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,  # ReDoc fetches its logo from the internet.
        swagger_ui_parameters={
            "validatorUrl": None,  # Swagger would show a badge from its online validator.
            "tryItOutEnabled": True,
            "displayRequestDuration": True,
        },
    )
    app.include_router(make_routes(settings, workers))
    handle_errors(app)
    declare_schemas(app)
    return app
