"""Published tables, stored once, from which the groups of rows that state none are estimated."""

from evenhand.app.features.censuses.discretisation import read_cells
from evenhand.app.features.censuses.model import Census, load_census
from evenhand.app.features.censuses.page import LABELS
from evenhand.app.features.censuses.people import (
    People,
    compared_groups,
    place_people,
    read_people,
    score_cut,
)
from evenhand.app.features.censuses.request import BlindRequest, Kappa
from evenhand.app.features.censuses.result import CensusMatch
from evenhand.app.features.censuses.samples import APPLICANTS, CENSUS_ID
from evenhand.app.features.censuses.sensitivity import (
    MOSTLY_UNEXPLAINED,
    Sensitivity,
    gather_rows,
    sample_features,
    sample_from_bundle,
    sample_to_bundle,
    sensitivity,
)
from evenhand.app.features.censuses.suitability import judge_fit, match_section
from evenhand.models.census import FEWEST_PEOPLE, Discretiser, UnseenLevels

Grid, Strays = Discretiser, UnseenLevels  # SHIM

__all__ = [
    "APPLICANTS",
    "CENSUS_ID",
    "FEWEST_PEOPLE",
    "LABELS",
    "MOSTLY_UNEXPLAINED",
    "BlindRequest",
    "Census",
    "CensusMatch",
    "Discretiser",
    "Grid",
    "Kappa",
    "People",
    "Sensitivity",
    "Strays",
    "UnseenLevels",
    "compared_groups",
    "gather_rows",
    "judge_fit",
    "load_census",
    "match_section",
    "place_people",
    "read_cells",
    "read_people",
    "sample_features",
    "sample_from_bundle",
    "sample_to_bundle",
    "score_cut",
    "sensitivity",
]
