"""A forecast's page and report, and the form that asks for one."""

from evenhand.app.features.forecasts.page.finding import finding
from evenhand.app.features.forecasts.page.text import sections
from evenhand.app.pages.site import Form, ResultView

METHOD = (
    "No forecast reads anyone's group. The subgroup objective minimises the largest group's mean squared "
    "error, the regret objective the most that any group loses against a forecast made for it alone, the "
    "instant objective the largest single error, and the pooled objective their mean. For the population, "
    "one path is fitted to all trajectories as the output of a linear dynamical system, and the objective "
    "is then applied to where each group is heading. For individuals, several forecasters are averaged, "
    "with weights that follow their pooled held-out loss unless the fair objective has clearly done better. "
    "Intervals are sized for the worst-covered group. The backtest repeats every choice on earlier periods "
    "alone, and is the only evidence of forecasting skill: the certificate bounds the fit to the past, and "
    "says nothing of what is to come."
)

VIEW = ResultView(
    "Forecast",
    sections,
    METHOD,
    actions=f"{__package__}:actions.html",
    finding=finding,
    labels={
        "horizon": "Periods ahead",
        "trajectory": "Whose observation it is",
        "level": "Interval's level",
        "exclude": "Left out",
        "absent_as_zero": "No row means zero",
    },
)
FORM = Form(
    "forecast",
    "Forecast",
    "Forecast each trajectory, or one path for all, so as to serve unequal groups.",
    f"{__package__}:form.html",
    makes=["forecasts"],
)
