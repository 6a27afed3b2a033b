"""Response bodies."""

from typing import Any, Literal

from evenhand.app.marginals.result import FeatureReport, Kind, RowCounts, Value
from evenhand.app.schema import Notice, ResponseModel
from evenhand.app.tables.store import Dataset


class PairTV(ResponseModel):
    groups: tuple[str, str]
    tv_before: float
    tv_after: float


class Residuals(ResponseModel):
    """Recomputed from the stored map."""

    source: float
    """The L1 distance from the coupling's first marginal to the source."""
    target: float
    """The L1 distance from its second marginal to the target."""
    parity: float
    """How far the worst pair of groups is past the bound, or 0."""


class SolverReport(ResponseModel):
    method: Literal["newton", "dykstra", "barycentre"]
    iterations: int | None
    seconds: float
    residuals: Residuals
    duality_gap: float | None
    """How far `objective` can be above the optimum. Null for a group-aware map, which has no objective."""


class Distortion(ResponseModel):
    """The price of the repair, by feature name. Binned features are measured between bin medians."""

    rank_correlation: dict[str, float | None]
    """Spearman's, between a value and its repaired draw. Null for a categorical or constant feature."""
    mean_shift: dict[str, float]
    """The mean absolute change, in the feature's units. For a categorical one, the share that changes."""
    p95_shift: dict[str, float]
    share_unmoved: dict[str, float]
    share_in_place: float
    """The share of people for whom no feature changes."""


class NewPeople(ResponseModel):
    """The worst pair's TV after repair on people who were not counted in the marginals."""

    level: float
    lower: float
    upper: float
    """With `lower`, the interval for a new sample as large as the one counted, in `split` mode."""
    population_upper: float
    """An upper bound for the whole population that the sample came from."""


class GroupReport(ResponseModel):
    share: float
    count: float | None
    """The people behind its marginal (the effective number, with survey weights); null if unknown."""


class Basis(ResponseModel):
    """What a repair was worked out on."""

    features: list[FeatureReport]
    groups: dict[str, GroupReport]
    population_rows: RowCounts | None
    """Null where marginals were given."""
    source_points: int
    target_points: int
    tv_before: float
    """The total variation distance between the worst pair of groups."""


class MapResult(Basis):
    """A map's proof and its price."""

    objective: float | None
    """The transport cost plus epsilon times Σ γ (log γ - 1)."""
    transport_cost: float
    tv_after: float
    """For the worst pair of groups, recomputed from the stored map and the marginals."""
    pairs: list[PairTV]
    tv_new_people: NewPeople | None
    """Null unless counts are known."""
    solver: SolverReport
    distortion: Distortion


class FrontierPoint(ResponseModel):
    max_tv: float
    """To make this point's map, post the same request to /v1/repair-maps with this in `parity`."""
    tv_after: float
    objective: float
    transport_cost: float
    distortion: Distortion
    solver: SolverReport


class FrontierResult(Basis):
    points: list[FrontierPoint]
    """From the loosest bound to the tightest."""


class Coupling(ResponseModel):
    """The share of all people that moves from each source point (a row) to each target point (a column)."""

    source_support: list[Value] | list[list[Value]]
    target_support: list[Value] | list[list[Value]]
    matrix: list[list[float]]


class FeatureProfile(ResponseModel):
    """One feature's view of a map. A bin is given by its median."""

    name: str
    source_values: list[Value]
    target_values: list[Value]
    before: dict[str, list[float]]
    """Each group's distribution over `source_values`."""
    after: dict[str, list[float]]
    """Each group's distribution over `target_values`."""
    destination_mean: list[float | None] | None
    """For each source value, its mean repaired value; null for one with no mass, or a categorical feature."""
    destination_p10: list[float | None] | None
    destination_p90: list[float | None] | None


class MapProfile(ResponseModel):
    features: list[FeatureProfile]


class ProjectionReport(ResponseModel):
    rows_in: int
    rows_out: int
    missing: int
    """Rows with a blank feature, which pass through unchanged."""
    unknown_category: int
    """Rows with a category (or for a group-aware map, a group) that the map lacks; they pass through too."""
    out_of_range: int
    """Rows with a value beyond the map's range, which are treated as at its nearest end."""
    unseen_combination: int
    """Rows whose cell the map's support lacks, which are treated as at its nearest point."""
    drift: float | None
    """The TV between these rows and the map's source. Null if no row could be repaired."""
    drift_by_chance: float | None
    """The drift to expect from sampling noise alone."""


class Projection(ResponseModel):
    """Has `rows`, or `dataset` if the request had `save_as`."""

    model_config = ResponseModel.model_config | {"json_schema_serialization_defaults_required": False}

    rows: list[dict[str, Any]] | None = None
    dataset: Dataset | None = None
    report: ProjectionReport
    warnings: list[Notice]


class ScreenedFeature(ResponseModel):
    name: str
    kind: Kind
    levels: int
    edges: list[float] | None
    missing: int
    """Rows with no value, which are compared as one more level."""
    tv: float | None
    """For the worst pair of groups. Null for a column with too many categories."""
    worst_pair: tuple[str, str] | None
    noise: float | None
    """The TV to expect from sampling noise alone, were the groups alike."""
    noise_p95: float | None
    """The TV that noise alone would pass one time in twenty."""


class Screening(ResponseModel):
    features: list[ScreenedFeature]
    selected: list[str]
    """The features whose TV is above the threshold, largest first."""
    threshold: float
    groups: dict[str, GroupReport]
    unknown_group_rows: int
    other_group_rows: int
    warnings: list[Notice]
