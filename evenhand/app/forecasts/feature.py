from evenhand.app.forecasts import samples
from evenhand.app.forecasts.prepare import prepare
from evenhand.app.forecasts.requests import ForecastRequest
from evenhand.app.forecasts.results import ForecastResult
from evenhand.app.forecasts.routes import router
from evenhand.app.forecasts.work import run
from evenhand.app.jobs.kind import JobKind
from evenhand.app.web.feature import Feature

FEATURE = Feature(
    "Forecasts",
    "One group-blind forecast for unequal groups, with its model, certificate and backtest.",
    kinds=[
        JobKind("forecasts", "forecast", ForecastRequest, ForecastResult, prepare, run, samples.FORECASTS)
    ],
    routers=[router],
)
