"""Assembles the FastAPI application from the features."""

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from prometheus_client import CollectorRegistry, ProcessCollector
from starlette.middleware.cors import CORSMiddleware

from evenhand import __version__
from evenhand.app.feature import Feature
from evenhand.app.pages import home
from evenhand.app.pages.reports import report_router
from evenhand.app.pages.results import result_router
from evenhand.app.registry import FEATURES, JOB_KINDS, SITE
from evenhand.app.web.endpoints import access, health, resources
from evenhand.app.web.endpoints.reference import install_reference
from evenhand.app.web.isolation.dispatch import Isolation
from evenhand.app.web.middleware.counts import RequestCounts, SharedMemory
from evenhand.app.web.middleware.guard import Guard
from evenhand.app.web.middleware.observe import Observer
from evenhand.app.web.problems import install_handlers
from evenhand.app.web.row_output import SUMMARY_HEADERS

_DESCRIPTION = """\
Group-blind bias repair, fair forecasts and fairness audits.

Slow work is a job: `POST` answers 202 at once, or 201 with the result if you add `?wait=SECONDS`.
Read a result's `warnings` before you rely on it. Errors are RFC 9457 problem documents.
Each example below runs as it stands; where a route takes an `id`, make the resource from its first example.
"""

_CORE = (
    Feature(
        "Reports",
        "Any result as one HTML file to hand over.",
        routers=[
            home.router,
            *(make(*view) for view in SITE.views.items() for make in (report_router, result_router)),
        ],
    ),
    Feature("Jobs", "Follow and cancel work of any kind.", routers=[resources.router]),
    Feature(
        "Operations", "Sign-in, the access log, probes and metrics.", routers=[access.router, health.router]
    ),
)


def create_routes() -> FastAPI:
    """The routes alone, as a child serves them once the API process has admitted a request."""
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
        for router in [*feature.routers, *map(resources.resource_router, feature.kinds)]:
            app.include_router(router, tags=[feature.title])
    app.state.site, app.state.kinds = SITE, JOB_KINDS
    install_handlers(app)
    return app


def create_app(cors_origins: tuple[str, ...] = (), shared: SharedMemory | None = None) -> FastAPI:
    """The application. It serves once `app.state.services` is set; its OpenAPI document needs none."""
    app = create_routes()
    install_reference(app)

    app.state.gauges = [feature.gauges for feature in FEATURES if feature.gauges]
    app.state.registry = CollectorRegistry()
    counts = RequestCounts((str(route.path) for route in iter_route_contexts(app.routes)), shared)
    app.state.registry.register(counts)
    if shared is None:
        # With several processes, each scrape would describe a different one.
        ProcessCollector(registry=app.state.registry)
    # Each wraps those before it: a refusal by the guard still gets CORS headers and a log line.
    app.add_middleware(
        Isolation, swelling=[f"/v1/{name}" for name, kind in JOB_KINDS.items() if kind.can_swell]
    )
    app.add_middleware(Guard)
    if cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Idempotency-Key", "X-Request-ID"],
            expose_headers=["Location", "Retry-After", "X-Request-ID", *SUMMARY_HEADERS],
        )
    app.add_middleware(Observer, counts=counts)
    return app
