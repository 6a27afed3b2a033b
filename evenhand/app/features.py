"""The register of features, in the order of the API reference."""

from typing import Any

from evenhand.app.audits.feature import FEATURE as AUDITS
from evenhand.app.dashboard.feature import FEATURE as DASHBOARD
from evenhand.app.datasets.feature import FEATURE as DATASETS
from evenhand.app.forecasts.feature import FEATURE as FORECASTS
from evenhand.app.jobs.kind import JobKind
from evenhand.app.postprocessors.feature import FEATURE as POSTPROCESSORS
from evenhand.app.relaxations.feature import FEATURE as RELAXATIONS
from evenhand.app.repair.feature import FEATURE as REPAIR

FEATURES = (DATASETS, REPAIR, FORECASTS, AUDITS, POSTPROCESSORS, RELAXATIONS, DASHBOARD)
JOB_KINDS: dict[str, JobKind[Any]] = {kind.name: kind for feature in FEATURES for kind in feature.kinds}
