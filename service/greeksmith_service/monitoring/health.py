"""What the health routes answer."""

from typing import Literal

from greeksmith_engine.schema.spec import Result


class Health(Result):
    """The server is up."""

    status: Literal["ok"] = "ok"
    """Always `ok`."""


class ClusterReport(Result):
    """The Dask cluster, as last seen."""

    scheduler: Literal["connected", "unreachable"]
    """Without it, all work is local."""
    workers: int
    """Workers in use. Without any, all work is local."""
    refused_workers: int
    """Workers of another version, which get no work."""


class Readiness(Result):
    """The server takes requests."""

    status: Literal["ok", "degraded"]
    """`degraded` while the cluster or the job store is in trouble."""
    detail: str | None = None
    """What the trouble is."""
    cluster: ClusterReport | None = None
    """If a scheduler is set."""
