from evenhand.app.feature import Feature
from evenhand.app.features.audits import asking_router
from evenhand.app.features.blind_audits import page, samples
from evenhand.app.features.blind_audits.prepare import prepare
from evenhand.app.features.blind_audits.request import BlindAuditRequest
from evenhand.app.features.blind_audits.result import BlindAuditResult
from evenhand.app.features.blind_audits.run import run
from evenhand.app.jobs.kind import JobKind

FEATURE = Feature(
    "Blind audits",
    "Estimates of how decisions differ between groups, for rows that have no group column.",
    kinds=[
        JobKind(
            "blind-audits",
            "blind audit",
            BlindAuditRequest,
            BlindAuditResult,
            prepare,
            run,
            samples.BLIND_AUDITS,
        )
    ],
    routers=[asking_router("blind-audits")],
    views={"blind-audits": page.VIEW},
    forms=page.FORMS,
)
