"""One row in `sample` mode, in plain Python: a data frame of one row costs far more than its repair.

The answer is exactly that of the general path, which takes any row that is at all unusual.
"""

import math
from functools import partial
from itertools import product
from typing import Any

from evenhand.models.maps.first_pass import expected_tv, mode_warnings
from evenhand.models.maps.inverse_transform import InverseTransform
from evenhand.models.maps.modes import draw_seed, original_names
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.model import Options, Row, Summary
from evenhand.solvers.transport.draws import text_counter, uniform

_LARGEST = 2**53


def project_row(repair_map: RepairMap, row: Row, options: Options) -> tuple[Row, Summary] | None:
    """None leaves the row to the general path."""
    space, context = repair_map.people.space, repair_map.people.context
    originals = {copy: row.get(name) for copy, name in original_names(space.names, options).items()}
    if options.mode != "sample" or repair_map.is_group_aware or any(copy in row for copy in originals):
        return None
    if options.group_by is not None or options.key in space.names:
        return None
    counter = 0 if options.key is None else _counter(row.get(options.key))
    places = [
        place for inverse in repair_map.inverse_transforms if (place := _place(inverse, row)) is not None
    ]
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
        if (point := space.index.point_at(levels)) is None:
            return None
        overlap += min(math.prod(weights), repair_map.people.source_mass.item(point))

    seed = draw_seed(repair_map, options)

    def draw(purpose: str, feature: int = 0) -> float:
        return uniform(counter, f"{seed} {purpose} {feature}")

    drawn = [level + (up > 0 and draw("neighbour", at) < up) for at, (level, up) in enumerate(places)]
    target = repair_map.sampler.draw_one(offset + (space.index.point_at(drawn) or 0), draw("destination"))
    repaired = {
        name: inverse.one(row[name], places[at][0], target, partial(draw, "value", at))
        for at, (name, inverse) in enumerate(zip(space.names, repair_map.inverse_transforms, strict=True))
    }
    report = {
        "rows_in": 1,
        "rows_out": 1,
        "missing": 0,
        "unknown_category": 0,
        "out_of_range": 0,
        "unseen_combination": 0,
        "drift": 1 - overlap,
        "drift_by_chance": repair_map.people.drift_of_one,
        "expected_tv": expected_tv(repair_map, 1, "sample"),
        "unknown_context": 0,
    }
    return row | repaired | originals, Summary(report, mode_warnings(options, 1, None))


def _counter(key: Any) -> int | None:
    if isinstance(key, str) and key.isprintable() and key.strip():
        if not (key.isascii() and key.removeprefix("-").isdigit() and len(key) <= 20):
            return text_counter(key)
        return int(key) if str(int(key)) == key and -(2**63) <= int(key) < 2**63 else text_counter(key)
    return key if type(key) is int and abs(key) < 2**63 else None


def _place(inverse: InverseTransform, row: dict[str, Any]) -> tuple[int, float] | None:
    """The value's level on the axis, and how far it lies towards the next. None if it calls for a word."""
    axis = inverse.axis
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
    if not inverse.plain_range[0] <= value <= inverse.plain_range[1]:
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
        if inverse.reach == math.inf
        else None
    )
