from evenhand.app.audits import samples
from evenhand.app.audits.prepare import prepare
from evenhand.app.audits.request import AuditRequest
from evenhand.app.audits.result import AuditResult
from evenhand.app.audits.routes import router
from evenhand.app.audits.work import run
from evenhand.app.jobs.kind import JobKind
from evenhand.app.web.feature import Feature

FEATURE = Feature(
    "Audits",
    "How decisions and scores differ between groups, with an interval for every figure.",
    kinds=[JobKind("audits", "audit", AuditRequest, AuditResult, prepare, run, samples.AUDITS)],
    routers=[router],
)
