"""Settings, read from GREEKSMITH_* environment variables."""

import importlib.util
import math
import os
import re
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
_DATABASE = re.compile(
    r"postgres(?:ql)?(?:\+\w+)?://(?:[^@/]*@)?(?:\[[\da-fA-F:.]+\]|[^@/:?]*)(?::\d+)?(?:[/?][^@]*)?"
)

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
    database_url: SecretStr | None = None
    root_path: str = ""
    cors_origins: str = ""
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

    @field_validator("data_dir")
    @classmethod
    def _at_home(cls, folder: Path) -> Path:
        return Path(os.path.expanduser(folder)).absolute()

    @field_validator("database_url")
    @classmethod
    def _check_database(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not _DATABASE.fullmatch(url.get_secret_value()):
            raise ValueError(
                "must be like postgresql://user:password@host:5432/name, with %40 for an @ and "
                "%2F for a / in the password"
            )
        return url

    @field_validator("root_path")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        parts = [part for part in prefix.strip().split("/") if part]
        if not all(re.fullmatch(r"[\w~-][\w.~-]*", part, re.ASCII) for part in parts):
            raise ValueError("must be a path such as /pricing, of letters, digits and - _ . ~")
        return "".join(f"/{part}" for part in parts)

    @field_validator("cors_origins")
    @classmethod
    def _check_origins(cls, listed: str) -> str:
        origins = [part.strip().rstrip("/").lower() for part in listed.split(",") if part.strip()]
        if not all(re.fullmatch(r"\*|[a-z][\w+.-]*://[^/\s*]+", origin) for origin in origins):
            raise ValueError("must be origins such as https://desk.example, without a path; or *")
        # A browser leaves out the scheme's own port.
        return ",".join(re.sub(r"^(https:.*):443$|^(http:.*):80$", r"\1\2", o) for o in origins)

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

    def of_one_worker(self, workers: int) -> "Settings":
        """Return one worker's share of the threads, the cache and the places for requests."""
        shares = {
            "threads": max(self.threads // workers, 1),
            "stream_cache_mb": self.stream_cache_mb / workers,
            "max_requests": math.ceil(self.max_requests / workers),
        }
        return self.model_copy(update=shares)

    def runtime(self, niceness: int = 0) -> Runtime:
        """Return a new runtime with these limits, on the cluster if a scheduler is set."""
        limits = Limits(self.max_paths, self.max_work, int(self.max_memory_mb * MEGABYTE))
        local = Runtime.local(self.threads, int(self.stream_cache_mb * MEGABYTE), limits, niceness)
        if self.dask_scheduler is None:
            return local
        from greeksmith_service.cluster.executor import Cluster  # optional, and slow to import

        return replace(local, executor=Cluster(self.dask_scheduler, local.executor))
