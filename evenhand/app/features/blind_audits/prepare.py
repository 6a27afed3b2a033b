"""From a blind audit's request to each row's cells and decision."""

from dataclasses import replace

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.blind_audits.further_tables import sample_candidates
from evenhand.app.features.blind_audits.request import BlindAuditRequest
from evenhand.app.features.censuses import load_census, place_people
from evenhand.app.jobs.kind import Prepared
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.groups import match_group
from evenhand.app.tables.table import Tables
from evenhand.app.tables.thresholds import threshold_warnings


def prepare(request: BlindAuditRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    census, reader = load_census(tables, request.census_id), DecisionReader(table, request)
    people, is_kept, warnings = place_people(census, request, table, reader, request.threshold)
    cut = None if request.threshold is None else people.cut(request.threshold)
    if cut is not None:
        people = replace(people, values=(people.values >= cut).astype(np.float64))
    reference, groups = None, people.census.groups
    if request.reference is not None:
        name, compared = (
            match_group(request.reference, groups, "reference"),
            [groups[at] for at in people.compared],
        )
        if name not in compared:
            message = f"The reference {name!r} is not among the groups that are compared."
            raise InvalidInput(message, field="reference", code="reference_excluded")
        reference = compared.index(name)

    # What reading a mere candidate raises is no warning about the audit.
    raised = len(tables.warnings)
    inputs, candidates = people.to_bundle(), sample_candidates(request, table, people.census, is_kept)
    del tables.warnings[raised:]
    settings = request.model_dump(include={"min_impact_ratio", "kappa", "confidence", "favourable"})
    inputs.meta.update(candidates.meta, **settings, reference=reference, threshold=cut)
    inputs.arrays.update(candidates.arrays)
    return Prepared(inputs, warnings + threshold_warnings(request.threshold))
