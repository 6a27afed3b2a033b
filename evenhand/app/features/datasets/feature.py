from evenhand.app.feature import Feature
from evenhand.app.features.datasets import page, routes

FEATURE = Feature(
    "Datasets", "Upload a table once, and use it in any request.", routers=[routes.router, page.router]
)
