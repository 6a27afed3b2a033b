from evenhand.app.feature import Feature
from evenhand.app.features.cases import page, routes

FEATURE = Feature(
    "Cases",
    "Keep one engagement's datasets and results together, and report on them as one. A case is a label, not "
    "a permission: every key sees every case.",
    routers=[routes.router, page.router],
)
