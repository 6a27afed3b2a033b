"""Response bodies."""

from typing import Any, Literal, Self

from evenhand.app.features.censuses import CensusMatch
from evenhand.app.marginals.result import FeatureReport, Kind, RowCounts, UnderstoodTable, Value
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


class TVInterval(ResponseModel):
    """A 95% interval for the worst pair's TV after repair."""

    lower: float
    upper: float

    @classmethod
    def of(cls, limits: tuple[float, float]) -> Self:
        return cls(lower=limits[0], upper=limits[1])


class NewPeople(ResponseModel):
    """The worst pair's TV after repair on people who were not counted in the marginals."""

    level: float
    lower: float
    upper: float
    """With `lower`, the interval for a new sample as large as the one counted, in `sample` mode."""
    split_lower: float | None = None
    split_upper: float | None = None
    """With `split_lower`, the same in `split` mode. Results of the first release lack these, and their
    `lower` and `upper` leave out the noise of `sample` mode's draws."""
    population_upper: float
    """An upper bound for the whole population that the sample came from."""
    chance_floor: float | None = None
    """The mean TV that samples of this size would show on these points, were the groups exactly alike."""


class ContextReport(ResponseModel):
    """How other columns steer the repair. Every figure on groups is then for their estimated membership."""

    features: list[str]
    """The columns that membership is estimated from. Rows to be repaired need them all."""
    strata: int
    """Rows are sorted into this many classes by their estimated membership, each with its own moves."""
    kappa: float
    """The assumed size of what the census's tables do not show."""
    unexplained: float | None = None
    """The share of a repaired feature's variation that the context leaves unexplained: the largest, if there
    are several."""
    match: CensusMatch


class GroupReport(ResponseModel):
    share: float
    count: float | None
    """The people behind its marginal (the effective number, with survey weights); null if unknown."""


class Basis(ResponseModel):
    """What a repair was worked out on."""

    features: list[FeatureReport]
    groups: dict[str, GroupReport]
    population_rows: RowCounts | None
    """Null unless a population was given."""
    source_points: int
    target_points: int
    tv_before: float
    """The total variation distance between the worst pair of groups."""
    table: UnderstoodTable | None = None
    """The marginals or the population, as they were understood."""
    context: ContextReport | None = None


class MapResult(Basis):
    """A map's proof and its price."""

    objective: float | None
    """The transport cost plus epsilon times Σ γ (log γ - 1)."""
    transport_cost: float
    tv_after: float
    """For the worst pair of groups, recomputed from the stored map and the marginals."""
    tv_allowance: float | None = None
    """With context, the sensitivity bound: how much further apart the true groups may end than the estimated
    ones."""
    pairs: list[PairTV]
    tv_new_people: NewPeople | None
    """Null unless counts are known."""
    solver: SolverReport
    distortion: Distortion


class FrontierPoint(ResponseModel):
    max_tv: float
    """To make this point's map, post the same request to /v1/repair-maps with this in `parity`."""
    tv_after: float
    tv_allowance: float | None = None
    tv_new_people: TVInterval | None = None
    """For a new sample as large as the one counted, in `sample` mode. Null unless counts are known."""
    objective: float
    transport_cost: float
    distortion: Distortion
    solver: SolverReport


class FrontierResult(Basis):
    points: list[FrontierPoint]
    """From the loosest bound to the tightest."""
    least_tv: float | None = None
    """With `max_shift`, the tightest bound that can be met. Any below it is raised to it."""
    chance_floor: float | None = None
    """As in a map's `tv_new_people`."""


class Coupling(ResponseModel):
    """The share of all people that moves from each source point (a row) to each target point (a column)."""

    source_support: list[Value] | list[list[Value]]
    target_support: list[Value] | list[list[Value]]
    matrix: list[list[float]]


class FeatureProfile(ResponseModel):
    """One feature's view of a map. A bin is given by its median, and a band by its label."""

    name: str
    source_values: list[Value]
    target_values: list[Value]
    before: dict[str, list[float]]
    """Each group's distribution over `source_values`."""
    after: dict[str, list[float]]
    """Each group's distribution over `target_values`."""
    destination_mean: list[float | None] | None
    """For each source value, its mean repaired value; null for one with no mass, or for categories."""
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
    expected_tv: TVInterval | None = None
    """What to expect among this many repaired rows, if they are new people like the map's own. It is 0 to 1
    under 30 rows, and null in `mean` mode and for maps of the first release."""
    unknown_context: int = 0
    """Rows with a blank or unknown value in a context column, which are steered by their other columns."""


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
    """Its values, bins or categories. Past a million rows, they are those of a sample."""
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
