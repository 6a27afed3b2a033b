"""The kinds of model, by the names of their collections in the API."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from evenhand.models import checks
from evenhand.models.bundle import Bundle
from evenhand.models.forecasts.model import ForecastModel
from evenhand.models.maps.projection import Projection
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.maps.single_row import project_row
from evenhand.models.model import Application, Options, Row, Summary
from evenhand.models.postprocessors.model import PostprocessorModel
from evenhand.models.postprocessors.scoring import Scoring, score_row
from evenhand.models.rules.deciding import Deciding, decide_row
from evenhand.models.rules.rule import StoredRule
from evenhand.models.tables.table import Table


@dataclass(frozen=True)
class Kind:
    noun: str
    decode: Callable[[Bundle], Any]
    check: Callable[[Any], None]
    """For a model that comes from a file."""
    options: tuple[str, ...]
    """The fields of `Options` that a user may give."""
    bind: Callable[[Any, Table, Options], Application] | None = None
    """None for a forecaster, which makes new rows: see `Forecaster`."""
    one_row: Callable[[Any, Row, Options], tuple[Row, Summary] | None] = lambda model, row, options: None
    """What `bind` would lead to for a single row, in plain Python, which is ten times quicker or more.
    It gives None for a row that is at all unusual."""


KINDS = {
    "repair-maps": Kind(
        "map",
        RepairMap.from_bundle,
        checks.check_map,
        ("mode", "seed", "key", "group_by", "keep_original"),
        Projection,
        project_row,
    ),
    "decision-rules": Kind(
        "rule", StoredRule.from_bundle, checks.check_rule, ("keep_original",), Deciding, decide_row
    ),
    "postprocessors": Kind(
        "post-processor",
        PostprocessorModel.from_bundle,
        checks.check_postprocessor,
        ("keep_original",),
        Scoring,
        score_row,
    ),
    "forecasts": Kind("forecaster", ForecastModel.from_bundle, checks.check_forecaster, ("horizon",)),
}
