"""What a preview is asked."""

from pydantic import Field

from evenhand.app.features.censuses import CensusTable
from evenhand.app.schema import RequestModel


class TablePreviewRequest(CensusTable):
    """A table, as a census or a map would be given it."""


class GridPaging(RequestModel):
    """Which rows of the grid to give. The layout and the totals are always those of the whole table."""

    limit: int = Field(200, ge=0, le=5000, description="The most rows. A very wide table gives fewer.")
    offset: int = Field(0, ge=0, le=2**31 - 1, description="How many rows to skip.")
