"""Settings, read from `EVENHAND_*` environment variables."""

import os
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

MEGABYTE = 1 << 20
_REQUEST_MEMORY_MB = 1024


class Settings(BaseSettings):
    """Each setting is described in docs/operations.md."""

    model_config = SettingsConfigDict(env_prefix="EVENHAND_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("evenhand-data")
    database_url: str | None = Field(None, repr=False)
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    public_url: str | None = Field(None, pattern=r"^https?://[^/]+/?$")
    access_log_days: float | None = Field(None, gt=0)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    max_body_mb: float = Field(64, gt=0)
    max_upload_mb: float = Field(2048, gt=0)
    max_queued_jobs: int = Field(1000, ge=1)

    request_slots: int = Field(3, ge=1)
    request_warm: int = Field(2, ge=1)
    request_seconds: float = Field(600, gt=0)
    request_memory_mb: float = Field(_REQUEST_MEMORY_MB, gt=0)

    job_slots: int = Field(2, ge=1)
    job_seconds: float = Field(900, gt=0)
    job_memory_mb: float = Field(8192, gt=0)
    drain_seconds: int = Field(25, ge=0)
    worker_timeout_seconds: float = Field(15, ge=3)

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, origins: object) -> object:
        if isinstance(origins, str):
            return tuple(origin.strip().rstrip("/") for origin in origins.split(",") if origin.strip())
        return origins

    @field_validator("database_url")
    @classmethod
    def _require_postgresql(cls, url: str | None) -> str | None:
        try:
            if url is None or make_url(url).get_backend_name() in ("postgres", "postgresql"):
                return url
        except ArgumentError:
            pass
        raise ValueError("expected postgresql://user:password@host/database; leave it unset for SQLite")

    @property
    def sqlite_path(self) -> Path:
        return self.data_dir.resolve() / "evenhand.db"

    @property
    def engine_url(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.sqlite_path))
        return make_url(self.database_url).set(drivername="postgresql+psycopg")

    @property
    def scratch_dir(self) -> Path:
        """Where temporary files go. Open them unnamed, so that a crash leaves nothing."""
        return self.data_dir / "scratch"


class ChildSettings(Settings):
    """Those of a process that serves isolated requests, and may be killed in the middle of one."""

    @property
    def scratch_dir(self) -> Path:
        return super().scratch_dir / str(os.getpid())


def to_fit_memory(limit: int) -> int:
    """A limit that exists only so that a request fits its default memory. It grows with that setting."""
    return int(limit * _memory_scale())


@cache
def _memory_scale() -> float:
    return max(1.0, Settings().request_memory_mb / _REQUEST_MEMORY_MB)
