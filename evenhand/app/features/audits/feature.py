from evenhand.app.feature import Feature
from evenhand.app.features.audits import samples
from evenhand.app.features.audits.asking.download import asking_router
from evenhand.app.features.audits.outcomes import page as outcomes_page
from evenhand.app.features.audits.outcomes.prepare import prepare as prepare_outcomes
from evenhand.app.features.audits.outcomes.request import OutcomeAuditRequest
from evenhand.app.features.audits.outcomes.result import OutcomeAuditResult
from evenhand.app.features.audits.outcomes.run import run as run_outcomes
from evenhand.app.features.audits.page import audit, summary
from evenhand.app.features.audits.prepare.counting import prepare
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.features.audits.result import AuditResult
from evenhand.app.features.audits.routes import router
from evenhand.app.features.audits.run.job import run
from evenhand.app.jobs.kind import JobKind

FEATURE = Feature(
    "Audits",
    "How decisions, scores and quantities such as pay differ between groups, with intervals and tests.",
    kinds=[
        JobKind("audits", "audit", AuditRequest, AuditResult, prepare, run, samples.AUDITS),
        JobKind(
            "outcome-audits",
            "outcome audit",
            OutcomeAuditRequest,
            OutcomeAuditResult,
            prepare_outcomes,
            run_outcomes,
            samples.OUTCOME_AUDITS,
        ),
    ],
    routers=[router, asking_router("audits")],
    views={"audits": audit.VIEW, "outcome-audits": outcomes_page.VIEW},
    forms=[audit.FORM, outcomes_page.FORM, summary.FORM],
)
