"""Settings, read from GREEKSMITH_* environment variables."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from engine.execution.runtime import Limits, Runtime

_DEFAULT_LIMITS = Limits()
MEGABYTE = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GREEKSMITH_", env_ignore_empty=True, frozen=True)

    threads: int | None = Field(None, ge=1, le=1024)
    stream_cache_mb: float = Field(256, ge=0, allow_inf_nan=False)
    max_body_mb: float = Field(10, gt=0, allow_inf_nan=False)
    max_paths: int = Field(_DEFAULT_LIMITS.paths, ge=1, le=2**32)
    max_work: float = Field(_DEFAULT_LIMITS.work, gt=0, allow_inf_nan=False)
    max_requests: int = Field(64, ge=1)
    timeout_seconds: float = Field(120, gt=0, allow_inf_nan=False)

    @property
    def max_body_bytes(self) -> int:
        return int(self.max_body_mb * MEGABYTE)

    def runtime(self) -> Runtime:
        limits = Limits(paths=self.max_paths, work=self.max_work)
        return Runtime.local(self.threads, int(self.stream_cache_mb * MEGABYTE), limits)
