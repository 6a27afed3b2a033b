"""What an audit's job is given: count tables, and no rows."""

from typing import Self

from pydantic import BaseModel

from evenhand.app.features.audits.result import RowCounts
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.gaps import Confidence


class View(BaseModel):
    """One way of grouping the rows. Its lists go by group."""

    title: str | None = None
    """The column, for an attribute alone."""
    names: list[str]
    row_counts: list[int]
    shares: list[float]
    is_compared: list[bool]
    thresholds: list[float | None]
    reference: int | None = None
    unknown_count: int = 0


class Settings(BaseModel):
    """What holds for every view."""

    has_label: bool
    selection_is_favourable: bool = True
    confidence: Confidence


class AuditInputs(BaseModel):
    settings: Settings
    views: list[View]
    """The intersections, then each attribute alone where there are several."""
    rows: RowCounts
    positive: dict[str, list[str]]
    median: float | None
    edges: list[float]

    def to_bundle(self, decisions: list[Counts], bins: list[Counts]) -> Bundle:
        """Each view has a table of decisions and, where there are scores, one of bins."""
        tables = {f"decisions_{view}": counts for view, counts in enumerate(decisions)}
        tables |= {f"bins_{view}": counts for view, counts in enumerate(bins)}
        arrays = {f"{name}_mass": counts.mass for name, counts in tables.items()}
        arrays |= {f"{name}_square": counts.square for name, counts in tables.items()}
        return Bundle(self.model_dump(), arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> tuple[Self, list[Counts], list[Counts]]:
        inputs = cls.model_validate(bundle.meta)
        decisions, bins = (
            [
                Counts(bundle.arrays[f"{kind}_{view}_mass"], bundle.arrays[f"{kind}_{view}_square"])
                for view in range(len(inputs.views))
                if f"{kind}_{view}_mass" in bundle.arrays
            ]
            for kind in ("decisions", "bins")
        )
        return inputs, decisions, bins
