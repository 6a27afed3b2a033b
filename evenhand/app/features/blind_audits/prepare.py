"""From a blind audit's request to each row's cells and decision."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.blind_audits.further_tables import sample_candidates
from evenhand.app.features.blind_audits.inputs.bisg import bisg_probabilities, has_bisg
from evenhand.app.features.blind_audits.inputs.probabilities import read_as_people
from evenhand.app.features.blind_audits.request import BlindAuditRequest
from evenhand.app.features.blind_audits.way_forward import sampling_frame
from evenhand.app.features.censuses import People, load_evidence, place_people, read_cells
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.groups import match_group
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.thresholds import threshold_warnings
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Bools, Floats


def prepare(request: BlindAuditRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    reader = DecisionReader(table, request)
    if request.census_id is None:
        people, inputs, warnings = read_as_people(request, table, reader)
    else:
        people, inputs, warnings = _by_census(request, request.census_id, tables, table, reader)
    own = people.to_bundle()
    settings = request.model_dump(include={"min_impact_ratio", "kappa", "confidence", "favourable"})
    inputs.meta.update(own.meta, **settings, reference=_reference(request, people))
    inputs.arrays.update(own.arrays)
    return Prepared(inputs, warnings + threshold_warnings(request.threshold))


def _by_census(
    request: BlindAuditRequest, census_id: str, tables: Tables, table: Table, reader: DecisionReader
) -> tuple[People, Bundle, list[Notice]]:
    """The people are in the cells of the features, or if there are none, of the instruments."""
    evidence = load_evidence(tables, census_id)
    people, is_kept, warnings = place_people(evidence.main, request, table, reader, request.threshold)
    if (cut := None if request.threshold is None else people.cut(request.threshold)) is not None:
        people = replace(people, values=(people.values >= cut).astype(np.float64))
    inputs = sampling_frame(
        np.flatnonzero(is_kept), people.values, people.weights, is_counts=people.is_counts
    )
    inputs.meta.update(
        threshold=cut, has_features=evidence.features is not None, lacks_sizes=evidence.lacks_sizes
    )
    if evidence.features is not None and evidence.instruments is not None:
        placed = read_cells(evidence.instruments, table)
        stored = evidence.instruments.to_bundle("instruments")
        inputs.meta.update(stored.meta)
        inputs.arrays.update(stored.arrays, instrument_cells=placed.cells[is_kept])
        warnings += placed.warnings
    if has_bisg(evidence):
        inputs.arrays["bisg"] = _by_decision(bisg_probabilities(evidence, table), people, is_kept)
    if evidence.features is not None:
        # What reading a mere candidate raises is no warning about the audit.
        raised = len(tables.warnings)
        used = evidence.instruments.grid.columns(table) if evidence.instruments else []
        candidates = sample_candidates(request, table, people.census, is_kept, used)
        del tables.warnings[raised:]
        inputs.meta.update(candidates.meta)
        inputs.arrays.update(candidates.arrays)
    return people, inputs, warnings


def _by_decision(batches: Iterator[Floats], people: People, is_kept: Bools) -> Floats:
    """Each group's weight among those who are not selected, and among those who are."""
    weights = np.zeros((2, len(is_kept)))
    weights[:, is_kept] = people.weights * [1 - people.values, people.values]
    sums, start = np.zeros((2, len(people.census.groups))), 0
    for probabilities in batches:
        sums += weights[:, start : start + len(probabilities)] @ probabilities
        start += len(probabilities)
    return sums


def _reference(request: BlindAuditRequest, people: People) -> int | None:
    if request.reference is None:
        return None
    groups = people.census.groups
    name = match_group(request.reference, groups, "reference")
    compared = [groups[at] for at in people.compared]
    if name not in compared:
        message = f"The reference {name!r} is not among the groups that are compared."
        raise InvalidInput(message, field="reference", code="reference_excluded")
    return compared.index(name)
