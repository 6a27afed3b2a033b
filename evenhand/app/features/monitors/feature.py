from evenhand.app.feature import Feature
from evenhand.app.features.monitors import routes
from evenhand.app.features.monitors.gauges import add_gauges
from evenhand.app.features.monitors.page import routes as page

FEATURE = Feature(
    "Monitors",
    "Watch decisions as they are made, with an alert that holds however often you look.",
    routers=[routes.router, page.documents_router, page.router],
    forms=[page.FORM],
    shelves={"monitors": page.SHELF},
    gauges=add_gauges,
)
