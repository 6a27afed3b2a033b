"""What an audit's job is given: count tables, and no rows."""

from dataclasses import dataclass, fields
from typing import Self

from pydantic import BaseModel

from evenhand.app.features.audits.request import LocalLaw144
from evenhand.app.features.audits.result import RowCounts
from evenhand.models.bundle import Bundle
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
    unknown_weight: float = 0


@dataclass(frozen=True)
class ViewCounts:
    """A view's count tables."""

    decisions: Counts
    bins: Counts | None = None
    """Of the scores."""
    strata: Counts | None = None
    """Two columns a stratum, as in `decisions`."""
    stratum_rows: Counts | None = None
    """One column a stratum, unweighted."""


class Settings(BaseModel):
    """What holds for every view."""

    has_label: bool
    selection_is_favourable: bool = True
    confidence: Confidence
    within: list[str] = []
    strata: list[str] = []
    bins_are_quantiles: bool = False


class Publication(BaseModel):
    facts: LocalLaw144
    sex: str
    """The column."""
    is_scoring: bool


class AuditInputs(BaseModel):
    settings: Settings
    views: list[View]
    """The intersections, then each attribute alone where there are several."""
    rows: RowCounts
    positive: dict[str, list[str]]
    median: float | None
    edges: list[float]
    publication: Publication | None = None

    def to_bundle(self, views: list[ViewCounts]) -> Bundle:
        arrays = {
            f"{kind}_{view}_{part}": sums
            for view, tables in enumerate(views)
            for kind, counts in vars(tables).items()
            if counts is not None
            for part, sums in vars(counts).items()
        }
        return Bundle(self.model_dump(mode="json"), arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> tuple[Self, list[ViewCounts]]:
        inputs, arrays = cls.model_validate(bundle.meta), bundle.arrays

        def tables(view: int) -> dict[str, Counts]:
            return {
                kind: Counts(arrays[f"{kind}_{view}_mass"], arrays[f"{kind}_{view}_square"])
                for kind in (field.name for field in fields(ViewCounts))
                if f"{kind}_{view}_mass" in arrays
            }

        return inputs, [ViewCounts(**tables(view)) for view in range(len(inputs.views))]
