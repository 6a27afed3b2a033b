"""One row in `sample` mode, in plain Python: a data frame of one row costs far more than its repair.

The answer is exactly that of the general path, which takes any row that is at all unusual.
"""

import math
from functools import partial
from itertools import product
from typing import Any

from evenhand.app.features.repair.model.arrivals import Arrivals
from evenhand.app.features.repair.model.repair_map import RepairMap
from evenhand.app.features.repair.projection.first_pass import expected_tv, mode_warnings
from evenhand.app.features.repair.projection.modes import draw_seed
from evenhand.app.features.repair.request import ProjectionRequest
from evenhand.app.features.repair.result import ProjectionReport
from evenhand.solvers.transport.draws import text_counter, uniform

_LARGEST = 2**53


def project_single_row(repair_map: RepairMap, request: ProjectionRequest) -> dict[str, Any] | None:
    """The response's content, or None to leave the request to the general path."""
    rows, space, context = request.data.rows, repair_map.people.space, repair_map.people.context
    if rows is None or len(rows) != 1 or request.mode != "sample" or repair_map.is_group_aware:
        return None
    row = rows[0]
    if request.group_by is not None or request.key in space.names:
        return None
    counter = 0 if request.key is None else _counter(row.get(request.key))
    places = [place for arrivals in repair_map.arrivals if (place := _place(arrivals, row)) is not None]
    if counter is None or len(places) < len(space.axes):
        return None
    offset = 0
    if context is not None:
        if (cells := context.grid.cells_of([row.get(name) for name in context.grid.names])) is None:
            return None
        offset = context.stratum_of(cells) * len(space.points)

    overlap = 0.0
    for corner in product(*(((at, 1 - up), (at + 1, up)) if up else ((at, 1.0),) for at, up in places)):
        levels, weights = zip(*corner, strict=True)
        if (point := space.grid.point_at(levels)) is None:
            return None
        overlap += min(math.prod(weights), repair_map.people.source_mass.item(point))

    seed = draw_seed(repair_map, request)

    def draw(purpose: str, feature: int = 0) -> float:
        return uniform(counter, f"{seed} {purpose} {feature}")

    drawn = [level + (up > 0 and draw("neighbour", at) < up) for at, (level, up) in enumerate(places)]
    target = repair_map.sampler.draw_one(offset + (space.grid.point_at(drawn) or 0), draw("destination"))
    repaired = {
        name: arrivals.one(row[name], places[at][0], target, partial(draw, "value", at))
        for at, (name, arrivals) in enumerate(zip(space.names, repair_map.arrivals, strict=True))
    }
    report = ProjectionReport(
        rows_in=1,
        rows_out=1,
        missing=0,
        unknown_category=0,
        out_of_range=0,
        unseen_combination=0,
        drift=1 - overlap,
        drift_by_chance=repair_map.people.drift_of_one,
        expected_tv=expected_tv(repair_map, 1, "sample"),
    )
    return {"rows": [row | repaired], "report": report, "warnings": mode_warnings(request, 1, None)}


def _counter(key: Any) -> int | None:
    if isinstance(key, str) and key.isprintable() and key.strip():
        if not (key.isascii() and key.removeprefix("-").isdigit() and len(key) <= 20):
            return text_counter(key)
        return int(key) if str(int(key)) == key and -(2**63) <= int(key) < 2**63 else text_counter(key)
    return key if type(key) is int and abs(key) < 2**63 else None


def _place(arrivals: Arrivals, row: dict[str, Any]) -> tuple[int, float] | None:
    """The value's level on the axis, and how far it lies towards the next. None if it calls for a word."""
    axis = arrivals.axis
    value: Any = row.get(axis.name)
    if type(value) is str:
        is_label = axis.labels is not None or (axis.bands is not None and any(map(str.isalpha, value)))
        return (level, 0.0) if is_label and (level := axis.level_of(value)) is not None else None
    if type(value) not in (int, float) or not abs(value) < _LARGEST:
        return None
    if axis.labels is not None:
        return (
            (level, 0.0) if type(value) is int and (level := axis.level_of(str(value))) is not None else None
        )
    if not arrivals.plain_range[0] <= value <= arrivals.plain_range[1]:
        return None
    if axis.edges is not None:
        level = int(axis.edges.searchsorted(value, side="right"))
        is_inside = axis.bands is None or axis.bands[0].lower <= value < axis.bands[level].upper
        return (level, 0.0) if is_inside else None
    level = int(axis.values.searchsorted(value, side="right")) - 1
    below = axis.values.item(level)
    if value == below:
        return level, 0.0
    return (
        (level, (value - below) / (axis.values.item(level + 1) - below))
        if arrivals.reach == math.inf
        else None
    )
