"""Adding an audit's rows up into its job's input."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import repeat

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.job_input import AuditInputs, Publication, Settings, View, ViewCounts
from evenhand.app.features.audits.prepare.categories import find_categories, sex_column
from evenhand.app.features.audits.prepare.cuts import Cuts, find_cuts
from evenhand.app.features.audits.prepare.groupings import AuditedGroups, find_groupings, restricted
from evenhand.app.features.audits.prepare.rows import AuditRows, Totals
from evenhand.app.features.audits.prepare.unknown import UnknownReader
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.features.audits.result import RowCounts
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Tables
from evenhand.models.tables.names import quoted
from evenhand.solvers.scoring.counts import Counts, tabulate
from evenhand.solvers.scoring.gaps import Confidence
from evenhand.solvers.scoring.thresholds import bin_scores


def prepare(request: AuditRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    index, warnings = find_categories(request, table)
    rows = AuditRows(request, table, index)
    totals = rows.totals()
    groupings, empty = find_groupings(request, index, totals.weight)
    main = groupings[0]
    cuts = find_cuts(request.threshold, rows, totals, main)
    if cuts.by_group is not None:
        # A row outside the intersections has no threshold, so it has no decision for any attribute.
        groupings[1:] = [restricted(groups, main, totals.weight) for groups in groupings[1:]]

    views = [_view(groups, totals, cuts, request.least_share) for groups in groupings]
    filled: dict[str, object] = {"weight_kind": rows.reader.weighting.kind}
    publication = None
    if law := request.local_law_144:
        law = law.model_copy(update={"audit_date": law.audit_date or datetime.now(UTC).date()})
        filled["local_law_144"] = law
        publication = Publication(facts=law, sex=sex_column(index), is_scoring=request.threshold == "median")
    inputs = AuditInputs(
        settings=Settings(
            has_label=rows.reader.has_label,
            selection_is_favourable=request.favourable == "positive",
            confidence=Confidence(request.confidence, request.resamples, request.seed),
            within=rows.strata.columns if rows.strata else [],
            strata=rows.strata.names if rows.strata else [],
            bins_are_quantiles=cuts.are_quantiles,
        ),
        views=views,
        rows=_row_counts(views[0], int(totals.rows.sum()), table.row_count),
        positive=rows.reader.positive,
        median=cuts.median,
        edges=cuts.edges.tolist(),
        publication=publication,
    )
    warnings += [*empty, *rows.reader.warnings, *cuts.warnings, *_blanks(inputs, index.columns, totals, main)]
    warnings += rows.reader.blank_warnings(
        inputs.rows.no_decision, int(main.add_up(totals.unlabelled_rows).sum())
    )
    unknown = UnknownReader(request, tables, table, index, groupings)
    filled["asked"], kind = unknown.asked, rows.reader.weighting.kind
    # Under a threshold for each group, a row of unknown group has no decision.
    reads_unknown = views[0].unknown_weight > 0 and cuts.by_group is None
    if reads_unknown:
        unknown.start(views[0].unknown_weight if kind == "count" else views[0].unknown_count, kind)
    bundle = inputs.to_bundle(_count(rows, groupings, cuts, unknown if reads_unknown else None))
    if reads_unknown:
        unknown.finish().add_to(bundle)
    warnings += unknown.warnings
    return Prepared(bundle, warnings, request.model_copy(update=filled))


def _count(
    rows: AuditRows, groupings: Sequence[AuditedGroups], cuts: Cuts, unknown: UnknownReader | None
) -> list[ViewCounts]:
    sums: list[dict[str, Counts]] = [{} for _ in groupings]
    is_survey = rows.reader.weighting.kind == "survey"
    first_row = 0
    for batch, marks in zip(
        rows.batches(), unknown.marks() if unknown else repeat((None, None)), strict=False
    ):
        decisions = cuts.select(batch.scores, groupings[0].codes[batch.combinations])
        if unknown:
            unknown.add(batch, decisions, first_row, marks)
        first_row += batch.size
        # For each table: every row's column, the number of columns, and the weights.
        layouts = {"decisions": (decisions, 2, batch.weights)}
        if len(cuts.edges):
            layouts["bins"] = bin_scores(batch.scores, cuts.edges), len(cuts.edges), batch.weights
        if rows.strata:
            has_stratum, strata = batch.strata >= 0, np.maximum(batch.strata, 0)
            layouts["strata"] = (
                2 * strata + decisions,
                2 * len(rows.strata.names),
                batch.weights * has_stratum,
            )
            layouts["stratum_rows"] = strata, len(rows.strata.names), has_stratum.astype(np.float64)
        for groups, own in zip(groupings, sums, strict=True):
            codes = groups.codes[batch.combinations]
            for name, (columns, width, weights) in layouts.items():
                shape = len(groups.names), width
                counts = tabulate(codes, batch.labels, columns, weights, shape, is_survey=is_survey)
                own[name] = own[name] + counts if name in own else counts
    return [ViewCounts(**own) for own in sums]


def _view(groups: AuditedGroups, totals: Totals, cuts: Cuts, min_share: float) -> View:
    mass, unknown = groups.add_up(totals.weight), float(totals.weight[groups.is_unknown].sum())
    shares = mass / (mass.sum() + unknown)
    is_compared = shares >= min_share * (1 - 1e-12)
    if groups.reference is not None and not is_compared[groups.reference]:
        raise InvalidInput(
            f"The reference {groups.names[groups.reference]!r} has {shares[groups.reference]:.2%} of the "
            "data, so min_share leaves it out. Choose a larger group, or lower min_share.",
            field="reference",
            code="reference_excluded",
        )
    has_own = cuts.by_group is not None and groups.title is None
    return View(
        title=groups.title,
        names=groups.names,
        row_counts=groups.add_up(totals.rows).tolist(),
        shares=shares.tolist(),
        is_compared=is_compared.tolist(),
        thresholds=np.asarray(cuts.by_group).tolist() if has_own else [cuts.common] * len(mass),
        reference=groups.reference,
        unknown_count=int(totals.rows[groups.is_unknown].sum()),
        unknown_weight=unknown,
    )


def _row_counts(main: View, decided: int, total: int) -> RowCounts:
    audited = sum(main.row_counts)
    return RowCounts(
        total=total,
        audited=audited,
        unknown_group=main.unknown_count,
        other_groups=decided - audited - main.unknown_count,
        no_decision=total - decided,
    )


def _blanks(inputs: AuditInputs, columns: list[str], totals: Totals, main: AuditedGroups) -> Iterator[Notice]:
    rows, alone = inputs.rows, inputs.views[1:]
    if rows.unknown_group:
        message = f"The group is unknown for {rows.unknown_group:,} of {rows.total:,} rows"
        if all(view.unknown_count == rows.unknown_group for view in alone):
            message += f", by {quoted(columns)}. They are left out of the tables of known rows."
        else:
            lacks = " and ".join(f"that by {view.title!r} lacks {view.unknown_count:,}" for view in alone)
            message += (
                ", so they are in no intersection. A row is still in the table of each column that it has: "
                f"{lacks}."
            )
        yield Notice(code="unknown_group", message=message)
    if inputs.settings.within and (outside := main.add_up(totals.rows_without_stratum).sum()):
        message = (
            f"Rows with a blank in {quoted(inputs.settings.within)} count in the pooled figures, but not in "
            f"the comparison of like with like: {outside:,.0f}."
        )
        yield Notice(code="missing_stratum", message=message)
