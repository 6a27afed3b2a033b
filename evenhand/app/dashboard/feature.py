from evenhand.app.dashboard import pages, reports
from evenhand.app.web.feature import Feature

FEATURE = Feature(
    "Reports", "Any result as one HTML file to hand over.", routers=[reports.router, pages.router]
)
