"""Published tables, stored once, from which the groups of rows that state none are estimated."""

from evenhand.app.features.censuses.discretisation import read_cells
from evenhand.app.features.censuses.inputs.counting import count_table
from evenhand.app.features.censuses.model import Census, Evidence, load_census, load_evidence
from evenhand.app.features.censuses.page import LABELS
from evenhand.app.features.censuses.people import (
    People,
    compared_groups,
    place_people,
    read_people,
    score_cut,
)
from evenhand.app.features.censuses.request import MAX_GROUPS, BlindRequest, CensusTable, Kappa
from evenhand.app.features.censuses.result import CensusMatch, TableDistance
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
from evenhand.app.features.censuses.suitability import (
    FEWEST_MATCHED,
    few_rows_warnings,
    judge_fit,
    match_section,
    matched_shares,
    too_few_matched,
    unmatched_warnings,
)
from evenhand.models.census import FEWEST_PEOPLE, Discretiser, UnseenLevels

__all__ = [
    "APPLICANTS",
    "CENSUS_ID",
    "FEWEST_MATCHED",
    "FEWEST_PEOPLE",
    "LABELS",
    "MAX_GROUPS",
    "MOSTLY_UNEXPLAINED",
    "BlindRequest",
    "Census",
    "CensusMatch",
    "CensusTable",
    "Discretiser",
    "Evidence",
    "Kappa",
    "People",
    "Sensitivity",
    "TableDistance",
    "UnseenLevels",
    "compared_groups",
    "count_table",
    "few_rows_warnings",
    "gather_rows",
    "judge_fit",
    "load_census",
    "load_evidence",
    "match_section",
    "matched_shares",
    "place_people",
    "read_cells",
    "read_people",
    "sample_features",
    "sample_from_bundle",
    "sample_to_bundle",
    "score_cut",
    "sensitivity",
    "too_few_matched",
    "unmatched_warnings",
]
