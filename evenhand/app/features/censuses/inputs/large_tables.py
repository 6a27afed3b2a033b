"""Making a table of names or codes fit for use: its thin rows shrunk, and its levels pooled into classes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenhand.app.features.censuses.inputs.counting import Counted
from evenhand.app.schema import Notice
from evenhand.models.axis import Axis
from evenhand.models.directory import Directory
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.pooling import level_sizes, pool, shrink, sums_by

_MOST_UNPOOLED = 400
_FEWEST_CLASSES, _FEATURE_CLASSES, _INSTRUMENT_CLASSES = 8, 64, 128


def with_shares(table: Counted, shares: Floats) -> Counted:
    """A table that gives only each row's make-up, with rows of such sizes that the groups have `shares`."""
    joint = table.mass * table.own_shares
    make_up = joint / joint.sum(axis=1, keepdims=True)
    joint = make_up * level_sizes(make_up, shares)[:, None]
    own = joint.sum(axis=0)
    sizes = None if table.sizes is None else table.sizes.sum() * own
    return replace(table, mass=joint / own, implied_shares=own, sizes=sizes)


def fit_for_use(tables: Sequence[Counted], people: Sequence[Floats], most_cells: int) -> list[Counted]:
    """Tables of features, or of instruments, with only the warnings that this step gives.

    A table is pooled if it is long, or if the whole would not fit.
    """
    cells = [len(table.points) + 2 for table in tables]
    longest_first = sorted(
        (at for at, table in enumerate(tables) if _can_pool(table)), key=lambda at: -cells[at]
    )
    pooled: list[int] = []
    room, fullest = (
        most_cells - sum(cells),
        _INSTRUMENT_CLASSES if tables[0].is_instrument else _FEATURE_CLASSES,
    )
    for at in longest_first:
        if cells[at] > _MOST_UNPOOLED or (room < fullest * len(pooled) and cells[at] > fullest + 3):
            pooled.append(at)
            room += cells[at] - 3
    classes = int(np.clip(room // max(len(pooled), 1), _FEWEST_CLASSES, fullest))
    ready = []
    for at, (table, own) in enumerate(zip(tables, people, strict=True)):
        if at in pooled or table.is_instrument:
            counts = shrink(table.mass * own)
            ready.append(
                _pooled(table, counts, classes)
                if at in pooled
                else replace(table, mass=counts / counts.sum(axis=0), warnings=[])
            )
        else:
            ready.append(replace(table, warnings=[]))
    return ready


def _can_pool(table: Counted) -> bool:
    return len(table.axes) == 1 and table.axes[0].is_categorical


def _pooled(table: Counted, counts: Floats, most: int) -> Counted:
    (axis,) = table.axes
    directory = axis.directory or Directory.of("codes", axis.labels or [])
    counts = sums_by(table.points[:, 0], counts, len(axis.values))
    people, classes = counts.sum(axis=1), np.zeros(len(counts), dtype=np.int64)
    is_listed = (people > 0) & (np.arange(len(counts)) != directory.remainder)
    classes[is_listed] = pool(np.sqrt(counts[is_listed] / people[is_listed, None]), people[is_listed], most)
    mass = sums_by(classes[is_listed], counts[is_listed])
    labels = [
        f"class {at + 1} ({own.max() / own.sum():.0%} {table.groups[own.argmax()]})"
        for at, own in enumerate(mass)
    ]
    message = (
        f"Table {table.name}: its {len(counts):,} {directory.listing} are used as {len(mass)} classes "
        "of a like make-up. Those with few people are first drawn towards the whole table's."
    )
    if directory.remainder is not None:
        classes[directory.remainder] = len(mass)
        mass, labels = (
            np.vstack([mass, counts[directory.remainder]]),
            [*labels, f"all other {directory.listing}"],
        )
    # A level with nobody in it is as good as unlisted.
    keys = (
        directory.keys.scatter(np.flatnonzero(people <= 0), None) if (people <= 0).any() else directory.keys
    )
    directory = replace(directory, keys=keys, levels=classes)
    return replace(
        table,
        axes=[Axis(axis.name, 1.0, np.arange(len(mass), dtype=np.float64), labels, directory=directory)],
        points=np.arange(len(mass))[:, None],
        mass=mass / mass.sum(axis=0),
        warnings=[Notice(code="levels_pooled", message=message)],
    )
