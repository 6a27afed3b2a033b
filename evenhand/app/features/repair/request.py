"""Request bodies."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator

from evenhand.app.features.repair.limits import MAX_FRONTIER_POINTS
from evenhand.app.jobs.kind import JobRequest
from evenhand.app.marginals.limits import MAX_FEATURES
from evenhand.app.marginals.request import (
    FeatureSpec,
    Marginals,
    Masses,
    Population,
    RepairFeature,
    Support,
    exactly_one,
)
from evenhand.app.schema import RequestModel
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.table import TableRef
from evenhand.app.web.applying import EditRequest
from evenhand.models.tables.names import normalise
from evenhand.solvers.membership.uncertainty import LARGEST_KAPPA

Share = Annotated[StrictFloat, Field(ge=0, le=1)]


class Source(RequestModel):
    """The distribution of the rows to be repaired. It needs no group column."""

    mass: Masses | None = None
    """One figure for each point of the support."""
    data: TableRef | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        exactly_one(self, "mass", "data")
        return self


class Target(RequestModel):
    """The distribution that repaired rows should have, such as that of a model's training set."""

    support: Support | None = None
    mass: Masses | None = None
    data: TableRef | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        exactly_one(self, "support", "data")
        if (self.support is None) != (self.mass is None):
            raise ValueError("Give support and mass together")
        return self


class ParityBound(RequestModel):
    """How far apart any two groups may be after repair. 0 is total repair."""

    max_tv: Share | None = None
    """The most total variation distance."""
    per_bin: Share | Annotated[list[Share], Field(min_length=1)] | None = None
    """The most difference in probability at each target point: one number, or one for each point."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        exactly_one(self, "max_tv", "per_bin")
        return self


class Cost(RequestModel):
    """Moving costs the weighted sum of each feature's distance; a change of category is a distance of 1."""

    scale: Literal["range", "none", "rank"] = "range"
    """Whether each numeric distance is divided by the feature's range, left as it is, or measured in ranks
    from 0 to 1. Ranks keep the most order, above all for a skewed score."""
    power: Annotated[StrictInt, Field(ge=1, le=2)] = 1
    """Each distance is raised to this. 2 prefers many short moves to a few long ones."""


class RepairRequest(JobRequest):
    features: Annotated[list[RepairFeature], Field(min_length=1, max_length=MAX_FEATURES)]
    marginals: Marginals | None = None
    population: Population | None = None
    census_id: str | None = None
    """A census, instead of `marginals` or `population`. With `source.data`, its features are context: they
    steer the repair, and are not changed."""
    kappa: Annotated[StrictFloat, Field(ge=0, le=LARGEST_KAPPA)] | None = None
    """With context, the assumed size of what the census's tables do not show. Default: from how
    much of the repaired features the context leaves unexplained."""
    source: Source | None = None
    """Default: the groups mixed by their shares."""
    target: Literal["source", "barycentre"] | Target = "source"
    epsilon: Annotated[StrictFloat, Field(ge=1e-9, le=1e12)] = 0.01
    """The entropy weight, in units of cost. Smaller moves people less, and takes longer to solve."""
    cost: Cost = Cost()
    method: Literal["auto", "newton", "dykstra"] = "auto"

    @property
    def has_context(self) -> bool:
        return self.census_id is not None and self.source is not None and self.source.data is not None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if sum(origin is not None for origin in (self.marginals, self.population, self.census_id)) != 1:
            raise ValueError("Give exactly one of marginals and population, or else census_id")
        if self.kappa is not None and not self.has_context:
            raise ValueError("kappa is for a map with context: give census_id and source.data")
        if len({normalise(feature.name) for feature in self.features}) < len(self.features):
            raise ValueError("Two features have the same name")
        return self


class MapRequest(RepairRequest):
    """Find the cheapest map that brings the groups' distributions together without seeing anyone's group."""

    parity: ParityBound | Literal["none"] = ParityBound(max_tv=0.01)
    """`"none"` is plain entropic transport, as a baseline."""
    group_aware: StrictBool = False
    """Instead, move each group to the groups' barycentre, as a baseline. Using that map needs each
    row's group, and `source`, `target`, `parity` and `method` do not apply."""

    @model_validator(mode="after")
    def _baseline_is_fixed(self) -> Self:
        if not self.group_aware:
            return self
        if any(feature.max_shift is not None for feature in self.features):
            raise ValueError("A group_aware map moves every group to the barycentre: leave out max_shift")
        fixed = {"source": None, "target": "barycentre", "parity": ParityBound(max_tv=0), "method": "auto"}
        for name, value in fixed.items():
            if name in self.model_fields_set and getattr(self, name) != value:
                raise ValueError(f"A group_aware map moves every group to the barycentre: leave out {name}")
            setattr(self, name, value)
        return self


class FrontierRequest(RepairRequest):
    """Solve one repair over a range of `max_tv`, to see what each degree of parity costs."""

    max_tv: Annotated[list[Share], Field(min_length=1, max_length=MAX_FRONTIER_POINTS)] | None = None
    """The bounds to try. Default: ten, evenly spaced from the TV before repair down to 0."""
    parity: ParityBound | None = None
    """A map's `max_tv`, which is added to the bounds, so that a map's request can be sent as it is."""

    @model_validator(mode="after")
    def _bounds_tv(self) -> Self:
        if self.parity is not None and self.parity.max_tv is None:
            raise ValueError("A frontier varies max_tv, so parity cannot be per_bin")
        return self


class ProjectionRequest(EditRequest):
    """Rows to repair. Other columns and the order of rows stay as they came."""

    mode: Literal["sample", "split", "mean"] = "sample"
    """`sample` draws one row for each. `split` gives every destination, with `_row` and `_weight`.
    `mean` gives the expected value, for which parity is not guaranteed."""
    seed: Annotated[StrictInt, Field(ge=-(2**63), lt=2**64)] | None = None
    """Makes draws repeatable. Without `key`, a row's draw then depends on its position in the call."""
    key: str | None = None
    """A column that identifies people. A row's draw then depends only on the map, the seed and its key."""
    group_by: GroupBy | None = None
    """Only for a `group_aware` map. Default: the columns that it was made with."""


class ScreeningRequest(RequestModel):
    """Find the columns whose distributions differ between groups."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    weight: str | None = None
    """A column of survey weights."""
    features: Annotated[list[FeatureSpec], Field(min_length=1, max_length=2000)] | None = None
    """Default: every other column."""
    threshold: Share = 0.08
    """Columns whose TV is above this are selected."""
