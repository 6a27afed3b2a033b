"""Assembles the FastAPI application from the features."""

from fastapi import FastAPI
from prometheus_client import CollectorRegistry, ProcessCollector
from starlette.middleware.cors import CORSMiddleware

from evenhand import __version__
from evenhand.app.access import routes as access
from evenhand.app.access.guard import Guard
from evenhand.app.datasets.output import SUMMARY_HEADERS
from evenhand.app.features import FEATURES
from evenhand.app.jobs import routes as jobs
from evenhand.app.web import health
from evenhand.app.web.feature import Feature
from evenhand.app.web.observe import Observer
from evenhand.app.web.problems import install_handlers
from evenhand.app.web.reference import install_reference

_DESCRIPTION = """\
Group-blind bias repair, fair forecasts and fairness audits.

Slow work is a job: `POST` answers 202 at once, or 201 with the result if you add `?wait=SECONDS`.
Read a result's `warnings` before you rely on it. Errors are RFC 9457 problem documents.
Each example below runs as it stands; where a route takes an `id`, make the resource from its first example.
"""

_CORE = (
    Feature("Jobs", "Follow and cancel work of any kind.", routers=[jobs.router]),
    Feature(
        "Operations", "Sign-in, the access log, probes and metrics.", routers=[access.router, health.router]
    ),
)


def create_app(cors_origins: tuple[str, ...] = ()) -> FastAPI:
    """The application. It serves once `app.state.services` is set; its OpenAPI document needs none."""
    everything = [*FEATURES, *_CORE]
    app = FastAPI(
        title="Evenhand",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        openapi_tags=[{"name": feature.title, "description": feature.description} for feature in everything],
        generate_unique_id_function=lambda route: route.name,
    )
    for feature in everything:
        for router in [*feature.routers, *map(jobs.resource_router, feature.kinds)]:
            app.include_router(router, tags=[feature.title])
    install_handlers(app)
    install_reference(app)

    app.state.registry = CollectorRegistry()
    ProcessCollector(registry=app.state.registry)
    # Each wraps those before it: a refusal by the guard still gets CORS headers and a log line.
    app.add_middleware(Guard)
    if cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Idempotency-Key", "X-Request-ID"],
            expose_headers=["Location", "Retry-After", "X-Request-ID", *SUMMARY_HEADERS],
        )
    app.add_middleware(Observer, registry=app.state.registry)
    return app
