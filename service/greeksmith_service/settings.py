"""Settings, read from GREEKSMITH_* environment variables."""

import importlib.util
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import platformdirs
from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from greeksmith_engine.execution.limits import Limits
from greeksmith_engine.execution.machine import usable_cores
from greeksmith_engine.execution.runtime import Runtime

_DEFAULT_LIMITS = Limits()
MEGABYTE = 2**20

_Amount = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=1)]


class Settings(BaseSettings):
    """docs/operations.md says what each one does."""

    model_config = SettingsConfigDict(
        env_prefix="GREEKSMITH_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    threads: int = Field(default_factory=usable_cores, ge=1, le=1024)
    stream_cache_mb: float = Field(256, ge=0, allow_inf_nan=False)
    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("greeksmith"))
    api_keys: SecretStr | None = None
    dask_scheduler: str | None = None
    log_level: Annotated[Literal["info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    max_body_mb: _Amount = 10
    max_paths: int = Field(_DEFAULT_LIMITS.paths, ge=1, le=2**32)
    max_work: _Amount = _DEFAULT_LIMITS.work
    max_memory_mb: _Amount = _DEFAULT_LIMITS.memory_bytes / MEGABYTE
    max_requests: _Count = 64
    timeout_seconds: _Amount = 120
    drain_seconds: _Amount = 25

    max_jobs: _Count = 1000
    job_timeout_seconds: _Amount = 86_400
    job_retention_hours: _Amount = 168
    job_retention_count: _Count = 10_000

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: SecretStr | None) -> SecretStr | None:
        text = "key" if keys is None else keys.get_secret_value()
        if not text.replace(",", "").strip():
            raise ValueError("holds no key; unset it to run without keys")
        if not text.isascii():
            raise ValueError("must be ASCII, to travel in a header")
        return keys

    @field_validator("dask_scheduler")
    @classmethod
    def _check_cluster(cls, address: str | None) -> str | None:
        if address and not importlib.util.find_spec("distributed"):
            raise ValueError("needs the extra 'cluster': pip install '.[cluster]' in the source")
        return address

    @property
    def keys(self) -> list[str]:
        """Return the API keys, or an empty list if none are set."""
        listed = "" if self.api_keys is None else self.api_keys.get_secret_value()
        return [key.strip() for key in listed.split(",") if key.strip()]

    @property
    def max_body_bytes(self) -> int:
        """Return the limit on a request's body, in bytes."""
        return int(self.max_body_mb * MEGABYTE)

    def runtime(self, niceness: int = 0) -> Runtime:
        """Return a new runtime with these limits, on the cluster if a scheduler is set."""
        limits = Limits(self.max_paths, self.max_work, int(self.max_memory_mb * MEGABYTE))
        local = Runtime.local(self.threads, int(self.stream_cache_mb * MEGABYTE), limits, niceness)
        if self.dask_scheduler is None:
            return local
        from greeksmith_service.cluster.executor import Cluster  # optional, and slow to import

        return replace(local, executor=Cluster(self.dask_scheduler, local.executor))
