from evenhand.app.feature import Feature
from evenhand.app.features.model_files import page, routes

FEATURE = Feature(
    "Model files",
    "Download a map, a rule, a post-processor or a forecaster as one file, and store it on another server.",
    routers=[routes.router, page.router],
)
