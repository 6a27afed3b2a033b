"""The register of features: a new one is a folder in `features` and a line here."""

from importlib import import_module
from typing import Any

from evenhand.app.feature import Feature
from evenhand.app.jobs.kind import JobKind
from evenhand.app.pages.listing import DATASETS
from evenhand.app.pages.site import Site

# In the order of the home page and the API reference.
_FOLDERS = (
    "datasets",
    "audits",
    "censuses",
    "blind_audits",
    "decisions",
    "repair",
    "postprocessors",
    "forecasts",
    "monitors",
    "relaxations",
)

FEATURES: list[Feature] = [
    import_module(f"evenhand.app.features.{name}.feature").FEATURE for name in _FOLDERS
]
JOB_KINDS: dict[str, JobKind[Any]] = {kind.name: kind for feature in FEATURES for kind in feature.kinds}
SITE = Site(
    views={kind: view for feature in FEATURES for kind, view in feature.views.items()},
    forms={form.name: form for feature in FEATURES for form in feature.forms},
    demos={demo.name: demo for feature in FEATURES for demo in feature.demos},
    shelves={kind: shelf for feature in FEATURES for kind, shelf in feature.shelves.items()}
    | {"datasets": DATASETS},
    requests={name: kind.request for name, kind in JOB_KINDS.items()},
)
