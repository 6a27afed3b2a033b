from evenhand.app.feature import Feature
from evenhand.app.features.censuses import page, samples
from evenhand.app.features.censuses.prepare import prepare
from evenhand.app.features.censuses.request import CensusRequest
from evenhand.app.features.censuses.result import CensusResult
from evenhand.app.features.censuses.run import run
from evenhand.app.jobs.kind import JobKind

FEATURE = Feature(
    "Censuses",
    "Published tables of groups by features, stored once, for rows that have no group column.",
    kinds=[JobKind("censuses", "census", CensusRequest, CensusResult, prepare, run, samples.CENSUSES)],
    views={"censuses": page.VIEW},
    forms=page.FORMS,
)
