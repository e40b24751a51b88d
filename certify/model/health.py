"""What the service says of itself."""

from typing import Literal

from pydantic import BaseModel, Field


class Health(BaseModel):
    status: Literal["ok"] = Field(description="The service takes requests.")
    version: str = Field(description="The version of Certify.")
