from evenhand.app.jobs.kind import JobKind
from evenhand.app.repair import samples
from evenhand.app.repair.jobs import run_frontier, run_map
from evenhand.app.repair.prepare import prepare_frontier, prepare_map
from evenhand.app.repair.requests import FrontierRequest, MapRequest
from evenhand.app.repair.results import FrontierResult, MapResult
from evenhand.app.repair.routes import router
from evenhand.app.web.feature import Feature
from evenhand.solvers.transport.solve import warm_up

FEATURE = Feature(
    "Repair",
    "Make a group-blind map from population marginals, and repair rows with it.",
    kinds=[
        JobKind(
            "repair-maps", "repair map", MapRequest, MapResult, prepare_map, run_map, samples.MAPS, warm_up
        ),
        JobKind(
            "frontiers",
            "frontier",
            FrontierRequest,
            FrontierResult,
            prepare_frontier,
            run_frontier,
            samples.FRONTIERS,
        ),
    ],
    routers=[router],
)
