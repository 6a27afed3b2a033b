from evenhand.app.datasets.routes import router
from evenhand.app.web.feature import Feature

FEATURE = Feature("Datasets", "Upload a table once, and use it in any request.", routers=[router])
