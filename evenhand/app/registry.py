"""The register of features: a new one is a folder in `features` and a line here."""

from importlib import import_module
from typing import Any

from evenhand.app.feature import Feature, site_of
from evenhand.app.jobs.kind import JobKind

# In the order of the list of tools and the API reference.
_FOLDERS = (
    "datasets",
    "audits",
    "table_previews",
    "censuses",
    "blind_audits",
    "decisions",
    "repair",
    "postprocessors",
    "forecasts",
    "monitors",
    "model_files",
    "relaxations",
    "cases",
    "guide",
)

FEATURES: list[Feature] = [
    import_module(f"evenhand.app.features.{name}.feature").FEATURE for name in _FOLDERS
]
JOB_KINDS: dict[str, JobKind[Any]] = {kind.name: kind for feature in FEATURES for kind in feature.kinds}
SITE = site_of(FEATURES)
