"""A census's job stores it, and shows what it holds."""

import numpy as np

from evenhand.app.features.censuses.model import Census
from evenhand.app.features.censuses.result import CensusGroup, CensusResult, CensusTableReport
from evenhand.app.jobs.kind import Outcome
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import Progress

_SHOWN_CELLS = 200


def run(inputs: Bundle, progress: Progress) -> Outcome:
    census = Census.from_bundle(inputs)
    result = CensusResult(
        groups={name: CensusGroup(share=share) for name, share in zip(census.groups, census.shares, strict=True)},
        features=census.grid.names,
        tables=[_report(census, table) for table in census.given],
    )
    return Outcome(result, model=inputs)


def _report(census: Census, table: int) -> CensusTableReport:
    grid, axes = census.grid, census.axes_of(table)
    spread = census.tables.mass[census.tables.spans[table]] / census.shares
    names = [grid.level_names(at) for at in axes]
    cells = names[0]
    if len(axes) > 1:
        points = grid.crossings[table - len(grid.axes)].points.tolist()
        cells = [", ".join(own[level] for own, level in zip(names, point, strict=True)) for point in points]
        cells.append("all rarer combinations")
    occupied = np.flatnonzero(spread.any(axis=1))
    shown = occupied[:_SHOWN_CELLS]
    reports = [grid.axes[at].report() for at in axes]
    return CensusTableReport(
        title=census.titles[table],
        features=[
            report if grid.axes[at].pools is not None else report.model_copy(update={"edges": None})
            for at, report in zip(axes, reports, strict=True)
        ],
        size=census.tables.sizes[table],
        tv=np.abs(spread[:, :, None] - spread[:, None, :]).sum(axis=0).max() / 2,
        cell_count=len(occupied),
        cells=[cells[cell] for cell in shown],
        groups=dict(zip(census.groups, spread[shown].T.tolist(), strict=True)),
    )
