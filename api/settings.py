"""What an operator can choose."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    port: int = 8000
    data_dir: Path | None = None
    max_body_bytes: int = 32 * 2**20
