"""The register of features."""

import importlib
from pathlib import Path
from typing import Any

from evenhand.app.jobs.kind import JobKind
from evenhand.app.web.feature import Feature

_NAMES = ("datasets", "repair", "forecasts", "audits", "postprocessors", "relaxations", "dashboard")


def features() -> list[Feature]:
    present = [name for name in _NAMES if Path(__file__).with_name(name).joinpath("feature.py").exists()]
    return [importlib.import_module(f"evenhand.app.{name}.feature").FEATURE for name in present]


def job_kinds() -> dict[str, JobKind[Any]]:
    return {kind.name: kind for feature in features() for kind in feature.kinds}
