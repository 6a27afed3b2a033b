from evenhand.app.feature import Feature
from evenhand.app.features.repair import samples
from evenhand.app.features.repair.demo import ADMISSIONS
from evenhand.app.features.repair.page import forms, frontier, repair_map
from evenhand.app.features.repair.prepare import prepare_frontier, prepare_map
from evenhand.app.features.repair.request import FrontierRequest, MapRequest
from evenhand.app.features.repair.result import FrontierResult, MapResult
from evenhand.app.features.repair.routes import router
from evenhand.app.features.repair.run import run_frontier, run_map
from evenhand.app.jobs.kind import JobKind
from evenhand.solvers.transport.solve import warm_up

FEATURE = Feature(
    "Repair",
    "Make a group-blind map from marginals, a survey or a census, and repair rows with it.",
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
    views={"repair-maps": repair_map.VIEW, "frontiers": frontier.VIEW},
    forms=forms.FORMS,
    demos=[ADMISSIONS],
)
