from evenhand.app.feature import Feature
from evenhand.app.features.forecasts import page, samples
from evenhand.app.features.forecasts.demo import PANEL
from evenhand.app.features.forecasts.prepare import prepare
from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.features.forecasts.result import ForecastResult
from evenhand.app.features.forecasts.routes import router
from evenhand.app.features.forecasts.run import run
from evenhand.app.jobs.kind import JobKind

FEATURE = Feature(
    "Forecasts",
    "One group-blind forecast for unequal groups, with its model, certificate and backtest.",
    kinds=[
        JobKind(
            "forecasts",
            "forecast",
            ForecastRequest,
            ForecastResult,
            prepare,
            run,
            samples.FORECASTS,
            can_swell=True,
        )
    ],
    routers=[router],
    views={"forecasts": page.VIEW},
    forms=[page.FORM],
    demos=[PANEL],
)
