from evenhand.app.feature import Feature
from evenhand.app.features.table_previews.routes import router

FEATURE = Feature(
    "Table previews",
    "See how a published table would be read, and correct it, before a map or a census uses it.",
    routers=[router],
)
