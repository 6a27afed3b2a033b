"""How much each warning weighs. A code that is not listed is shown, between the grave and the minor."""

from collections.abc import Sequence
from dataclasses import dataclass

from evenhand.app.schema import Notice

GRAVE = frozenset(
    {
        "constant_score",
        "guessed_groups",
        "infeasible",
        "instrument_contradicted",
        "instrument_misfit",
        "kappa_contradicted",
        "many_unmatched",
        "may_be_codes",
        "no_known_rows",
        "no_positive_value",
        "not_certified",
        "not_solved",
        "order_lost",
        "parity_not_guaranteed",
        "perhaps_no_counts",
        "perhaps_rates",
        "perhaps_thousands",
        "possible_leakage",
        "possible_overlap",
        "ratio_below",
        "ratio_not_assured",
        "repeated_batch",
        "row_percentages",
        "too_few_known",
        "unbounded",
        "unlike_earlier_batches",
        "unlike_known_rows",
        "weak_features",
        "weak_instrument",
        "worse_than_untouched",
    }
)
"""The result may well not serve its purpose."""

WEIGHTY = frozenset(
    {
        "all_rows_below_four_fifths",
        "census_disagrees",
        "context_drift",
        "costly_rule",
        "drift",
        "features_reveal_group",
        "few_known_rows",
        "group_unseen",
        "labels_may_mean_unknown",
        "looks_cumulative",
        "max_shift_conflict",
        "possible_total",
        "score_reversed",
        "source_differs",
        "unexplained_decisions",
        "unknown_goes_with_outcome",
        "unplaced_differ",
        "uses_group",
        "uses_proxies",
    }
)
"""These lead the ordinary ones."""

MINOR = frozenset(
    {
        "columns_renamed",
        "estimated_groups",
        "excludable_categories",
        "groups_combined",
        "header_rows",
        "hermitian_part",
        "key_split",
        "levels_pooled",
        "mass_rescaled",
        "no_label",
        "no_rank_correlation",
        "notes_skipped",
        "other_files",
        "other_sheets",
        "read_as_codes",
        "suppressed_figures",
        "title_skipped",
        "totals_reconciled",
        "units_skipped",
        "unknown_label_absent",
        "unused_variables",
    }
)
"""Tidying that was done, or a figure that is absent. None changes what a shown figure means."""


@dataclass(frozen=True)
class Weighed:
    grave: list[Notice]
    ordinary: list[Notice]
    minor: list[Notice]


def weighed(notices: Sequence[Notice]) -> Weighed:
    return Weighed(
        [notice for notice in notices if notice.code in GRAVE],
        sorted(
            (notice for notice in notices if notice.code not in GRAVE | MINOR),
            key=lambda notice: notice.code not in WEIGHTY,
        ),
        [notice for notice in notices if notice.code in MINOR],
    )
