"""Probes and Prometheus metrics."""

from collections.abc import Callable, Sequence

import sqlalchemy as sa
from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from evenhand import __version__
from evenhand.app.schema import ResponseModel
from evenhand.app.storage.definitions import resources, workers
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router
from evenhand.app.web.services import Services

router = api_router("")


class Health(ResponseModel):
    status: str = "ok"
    version: str = __version__


@router.get("/healthz", summary="See that the process is alive")
async def check_health() -> Health:
    return Health()


@router.get("/readyz", summary="See that work can be accepted")
def check_readiness(request: Request) -> Health:
    """Answers 503 without the database, and 507 on a full disk. With no worker, jobs are taken and wait."""
    database = request.app.state.services.database
    with database.read() as connection:
        connection.execute(sa.select(resources.c.id).limit(1))
    database.room.require()
    return Health()


@router.get("/metrics", summary="Read Prometheus metrics", response_class=PlainTextResponse)
def read_metrics(request: Request, caller: CallerDep) -> Response:
    """Request figures are this server's; job and worker figures are the whole deployment's."""
    content = generate_latest(request.app.state.registry) + generate_latest(
        _deployment(caller.services, request.app.state.gauges)
    )
    return Response(content, media_type=CONTENT_TYPE_LATEST)


def _deployment(
    services: Services, gauges: Sequence[Callable[[sa.Connection, CollectorRegistry], None]]
) -> CollectorRegistry:
    registry = CollectorRegistry()
    jobs = Gauge("evenhand_jobs", "Stored jobs.", ["kind", "status"], registry=registry)
    alive = Gauge("evenhand_workers", "Workers with a recent heartbeat.", registry=registry)
    free = Gauge("evenhand_disk_free_bytes", "Room left in this server's data folder.", registry=registry)
    free.set(max(0, services.database.room.free_bytes()))
    labels = resources.c.kind, resources.c.status
    is_recent = workers.c.seen_at > services.database.now() - services.settings.worker_timeout_seconds
    with services.database.read() as connection:
        for kind, status, count in connection.execute(sa.select(*labels, sa.func.count()).group_by(*labels)):
            jobs.labels(kind, status).set(count)
        alive.set(connection.execute(sa.select(sa.func.count()).where(is_recent)).scalar_one())
        for add_gauges in gauges:
            add_gauges(connection, registry)
    return registry
