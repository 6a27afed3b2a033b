"""For each kind of result: its sections, and a short account of its method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from evenhand.app.caller import Caller
from evenhand.app.dashboard.blocks import Section
from evenhand.app.dashboard.views import audit, forecast, frontier, postprocessor, relaxation, repair_map


@dataclass(frozen=True)
class View:
    title: str
    sections: Callable[[dict[str, Any], Caller], list[Section]]
    """From a resource as the API gives it."""
    method: str


VIEWS = {
    "audits": View("Audit", audit.sections, audit.METHOD),
    "repair-maps": View("Repair map", repair_map.sections, repair_map.METHOD),
    "frontiers": View("Frontier", frontier.sections, repair_map.METHOD),
    "forecasts": View("Forecast", forecast.sections, forecast.METHOD),
    "postprocessors": View("Post-processor", postprocessor.sections, postprocessor.METHOD),
    "relaxations": View("Relaxation", relaxation.sections, relaxation.METHOD),
}
