from evenhand.app.feature import Feature
from evenhand.app.features.decisions import demo, page, samples
from evenhand.app.features.decisions.prepare import prepare
from evenhand.app.features.decisions.request import DecisionRuleRequest
from evenhand.app.features.decisions.result import DecisionRuleResult
from evenhand.app.features.decisions.routes import router
from evenhand.app.features.decisions.run import run
from evenhand.app.jobs.kind import JobKind
from evenhand.app.pages.site import Form

FEATURE = Feature(
    "Decision rules",
    "Make a rule that meets an impact ratio on new people without reading a group, and decide rows by it.",
    kinds=[
        JobKind(
            "decision-rules",
            "decision rule",
            DecisionRuleRequest,
            DecisionRuleResult,
            prepare,
            run,
            samples.RULES,
        )
    ],
    routers=[router],
    views={"decision-rules": page.VIEW},
    forms=[
        Form(
            "rule",
            "Decision rule",
            "Set thresholds that meet an impact ratio on new people, without reading anyone's group.",
            f"{__package__}:form.html",
            makes=["decision-rules"],
        )
    ],
    demos=[demo.LOANS],
)
