"""What a census is made from, and what every use of one is asked."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, StrictFloat, model_validator

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.marginals.limits import MAX_FEATURES
from evenhand.app.marginals.request import FeatureSpec, Marginals, Population, exactly_one
from evenhand.app.schema import Name, RequestModel
from evenhand.app.tables.decisions import OutcomeFields
from evenhand.app.tables.groups import GroupNames
from evenhand.app.tables.table import TableRef
from evenhand.models.tables.names import normalise
from evenhand.solvers.membership.uncertainty import LARGEST_KAPPA

MAX_TABLES, MAX_GROUPS = 64, 16

Size = Annotated[float, Field(ge=2, le=1e12)]
Kappa = Annotated[float, Field(ge=0, le=LARGEST_KAPPA)]


class CensusTable(RequestModel):
    """One table: how each group is spread over one feature, or over several crossed."""

    features: Annotated[list[FeatureSpec], Field(min_length=1, max_length=MAX_FEATURES)]
    columns: list[Annotated[str, Field(min_length=1, max_length=1000)]] | None = None
    """What each feature is called in the rows that the census will be used on. Default: as in the table."""
    marginals: Marginals | None = None
    population: Population | None = None
    """Survey rows with groups, to count the table from."""
    instrument: StrictBool = False
    """Whether the decider neither sees nor uses these features, as with a surname. A blind audit then
    estimates from them the part of a gap that other features miss. Nothing else uses them."""
    size: Size | None = None
    """How many people were surveyed for it. Default: the census's `size`, or else what its figures count."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        exactly_one(self, "marginals", "population")
        if self.columns is not None and len(self.columns) != len(self.features):
            raise ValueError("columns needs one name for each feature")
        for names in ([feature.name for feature in self.features], self.columns or []):
            if len(set(map(normalise, names))) < len(names):
                raise ValueError("Two features have the same name")
        return self


class CensusRequest(JobRequest):
    """Store tables that describe the same groups, to audit and decide on rows that have no group column."""

    tables: Annotated[list[CensusTable], Field(min_length=1, max_length=MAX_TABLES)]
    shares: dict[Name, Annotated[StrictFloat, Field(gt=0, le=1e150)]] | None = None
    """Each group's size or share. Default: from the tables' counts, or else equal."""
    size: Size | None = None
    """How many people were surveyed. Give it where the figures are percentages, or a survey's estimates for
    a whole population: intervals depend on it."""


class BlindRequest(OutcomeFields, JobRequest):
    """The base of a request about rows whose groups a census estimates."""

    census_id: str | None = None
    data: TableRef
    """Rows with a column for each of the census's features, and no need of a group column."""
    min_impact_ratio: float = Field(0.8, gt=0, le=1)
    """The least that one group's rate should be, as a share of another's."""
    groups: GroupNames | None = None
    """Compare only these of the census's groups."""
    min_share: float = Field(0, ge=0, le=0.5)
    """Groups with a smaller share of the census are listed, but not compared."""
    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """The level at which sampling error is allowed for."""
    kappa: Kappa | None = None
    """The assumed size, in log-odds, of whatever links a group to the decisions and shows in no table."""
