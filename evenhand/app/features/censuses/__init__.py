"""Published tables, stored once, from which the groups of rows that state none are estimated."""

from evenhand.app.features.censuses.discretisation import read_cells
from evenhand.app.features.censuses.model import Census, load_census
from evenhand.app.features.censuses.page import LABELS
from evenhand.app.features.censuses.people import People, read_people
from evenhand.app.features.censuses.request import BlindRequest
from evenhand.app.features.censuses.result import CensusMatch
from evenhand.app.features.censuses.samples import APPLICANTS, CENSUS_ID
from evenhand.app.features.censuses.suitability import judge_fit, match_section
from evenhand.models.census import FEWEST_PEOPLE, Discretiser, UnseenLevels

Grid, Strays = Discretiser, UnseenLevels  # SHIM

__all__ = [
    "APPLICANTS",
    "CENSUS_ID",
    "FEWEST_PEOPLE",
    "LABELS",
    "BlindRequest",
    "Census",
    "CensusMatch",
    "Grid",
    "People",
    "Strays",
    "judge_fit",
    "load_census",
    "match_section",
    "read_cells",
    "read_people",
]
