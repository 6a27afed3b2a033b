from evenhand.app.feature import Feature
from evenhand.app.features.audits import page, samples
from evenhand.app.features.audits.prepare import prepare
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.features.audits.result import AuditResult
from evenhand.app.features.audits.routes import router
from evenhand.app.features.audits.run import run
from evenhand.app.jobs.kind import JobKind

FEATURE = Feature(
    "Audits",
    "How decisions and scores differ between groups, with an interval for every figure.",
    kinds=[JobKind("audits", "audit", AuditRequest, AuditResult, prepare, run, samples.AUDITS)],
    routers=[router],
    views={"audits": page.VIEW},
    forms=[page.FORM],
)
