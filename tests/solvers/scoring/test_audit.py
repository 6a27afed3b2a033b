import itertools

import numpy as np
import pytest
from scipy.stats import binomtest, norm, studentized_range
from sklearn.metrics import f1_score

from evenhand.solvers.scoring.audit import AuditProblem, audit
from evenhand.solvers.scoring.counts import Counts, tabulate
from evenhand.solvers.scoring.distance import worst_distance
from evenhand.solvers.scoring.gaps import Confidence, critical_value, worst_gap
from evenhand.solvers.scoring.rates import Estimates, Rates, mean_over_groups

RANDOM = np.random.default_rng(0)
GROUPS, LABELS = RANDOM.integers(-1, 4, 900), RANDOM.choice(3, 900, p=[0.5, 0.4, 0.1])
DECISIONS = (RANDOM.random(900) < 0.2 + 0.4 * (LABELS == 1) + 0.08 * GROUPS).astype(np.int64)
COUNTS = tabulate(GROUPS, LABELS, DECISIONS, np.ones(900), (4, 2), is_survey=False)
IS_COMPARED = np.array([True, True, True, False])


def shares(group):
    """Each figure's hits and size, from the rows."""
    everyone, own = DECISIONS[group == GROUPS], (group == GROUPS) & (LABELS < 2)
    label, decision = LABELS[own] == 1, DECISIONS[own] == 1
    events = {
        "selection_rate": everyone,
        "base_rate": label,
        "true_positive_rate": decision[label],
        "false_negative_rate": ~decision[label],
        "false_positive_rate": decision[~label],
        "true_negative_rate": ~decision[~label],
        "positive_predictive_value": label[decision],
        "negative_predictive_value": ~label[~decision],
        "accuracy": label == decision,
    }
    return {name: (int(hits.sum()), len(hits)) for name, hits in events.items()}


def parts(estimate):
    return estimate.value, estimate.lower, estimate.upper


def test_every_rate_and_index_is_that_of_the_rows():
    found = audit(AuditProblem(COUNTS, IS_COMPARED, confidence=Confidence(0.9)))
    rates = [{name: hits / size for name, (hits, size) in shares(group).items()} for group in range(4)]
    for name, (hits, size) in shares(1).items():
        assert parts(found.groups[name][1]) == pytest.approx(
            (hits / size, *binomtest(hits, size).proportion_ci(0.9))
        )
    for index, names in {
        "independence": ["selection_rate"],
        "separation": ["false_negative_rate", "false_positive_rate"],
        "sufficiency": ["positive_predictive_value", "negative_predictive_value"],
    }.items():
        pairs = itertools.combinations(range(3), 2)
        gaps = {
            pair: sum(abs(rates[pair[0]][name] - rates[pair[1]][name]) for name in names) for pair in pairs
        }
        assert found.indices[index].value == pytest.approx(max(gaps.values()))
        assert found.worst_pairs[index] == max(gaps, key=gaps.get)

    selected = [own["selection_rate"] for own in rates[:3]]
    assert found.reference == np.argmax(selected)
    assert found.indices["disparate_impact"].value == pytest.approx(min(selected) / max(selected))
    assert np.isnan(found.groups["impact_ratio"][3].value)
    flagged = audit(
        AuditProblem(COUNTS, np.array([False, True, True, True]), 2, selection_is_favourable=False)
    )
    assert (flagged.reference, flagged.groups["impact_ratio"][1].value) == pytest.approx(
        (2, (1 - selected[1]) / (1 - selected[2]))
    )

    labelled = [(group == GROUPS) & (LABELS < 2) for group in range(4)]
    f1, pooled = [f1_score(LABELS[own], DECISIONS[own]) for own in labelled], np.any(labelled, axis=0)
    expected = {
        "inaccuracy": np.mean(LABELS[pooled] != DECISIONS[pooled]),
        "inaccuracy_reweighted": 1 - np.mean([own["accuracy"] for own in rates[:3]]),
        "f1_group_micro": f1_score(LABELS[pooled], DECISIONS[pooled]),
        "f1_group_macro": np.mean(f1[:3]),
        "f1_group_weighted": np.average(f1, weights=np.sum(labelled, axis=1)),
        "f1_class_macro": f1_score(LABELS[pooled], DECISIONS[pooled], average="macro"),
    }
    assert {name: found.indices[name].value for name in expected} == pytest.approx(expected)
    overlaps = [
        binomtest(
            int(((side == LABELS) & (side == DECISIONS))[pooled].sum()),
            int(((side == LABELS) | (side == DECISIONS))[pooled].sum()),
        ).proportion_ci(0.9)
        for side in (0, 1)
    ]
    limits = np.mean(2 * np.array(overlaps) / (1 + np.array(overlaps)), axis=0)
    assert parts(found.indices["f1_class_macro"])[1:] == pytest.approx(limits)


def test_rows_are_counted_by_group_label_and_column():
    bins, weights = DECISIONS + 2 * (np.arange(900) % 2), np.arange(900.0)
    found = tabulate(GROUPS, LABELS, bins, weights, (4, 4), is_survey=True)
    expected = np.zeros((2, 5, 3, 2))
    for sums, amounts in zip(expected, (weights, weights**2), strict=True):
        np.add.at(sums, (GROUPS, LABELS, (bins == 3) * 1), amounts)
    assert np.array_equal([found.split(3).mass, found.split(3).square], expected[:, :4])


def test_with_one_compared_group_there_is_no_ratio_or_gap():
    found = audit(AuditProblem(COUNTS, np.array([False, True, False, False])))
    assert (found.reference, found.worst_pairs) == (None, {})
    assert np.isnan([found.indices["disparate_impact"].value, found.indices["independence"].value]).all()


@pytest.mark.parametrize("weight_of_selected", [0.2, 5])
def test_survey_weights_give_the_smaller_of_two_effective_sizes(weight_of_selected):
    decisions = np.repeat([0, 1], [90, 10])
    weights = np.where(decisions, weight_of_selected, 1) * np.resize([1.0, 2], 100)
    counts = tabulate(0 * decisions, 0 * decisions, decisions, weights, (1, 2), is_survey=True)
    rate, kish = np.average(decisions, weights=weights), weights.sum() ** 2 / (weights @ weights)
    linearised = rate * (1 - rate) / ((weights * (decisions - rate) / weights.sum()) ** 2).sum()
    assert Rates.of(counts, "selection_rate").size == pytest.approx([min(kish, linearised)])
    assert (counts + counts).effective_sizes() == pytest.approx([2 * kish])


def test_independent_margins_of_a_mean_add_in_squares():
    figures = Estimates(*np.array([[0.5, 0.2, np.nan], [0.46, 0.04, np.nan], [0.58, 0.52, np.nan]]))
    assert parts(mean_over_groups(figures, np.array([3.0, 1, 5]))) == pytest.approx((0.425, 0.375, 0.525))


@pytest.mark.parametrize("count", [2, 6, 30])
def test_a_gaps_lower_limit_is_tukeys_and_past_many_groups_bonferronis(count):
    rates = Rates(np.linspace(0.49, 0.51, count), np.full(count, 1e8))
    found = worst_gap([rates], np.ones(count, bool), Confidence(resamples=10_000)).estimate
    error = np.sqrt(2 * 0.49 * 0.51 / 1e8)
    tukey, bonferroni = (
        studentized_range.ppf(0.95, count, np.inf) / np.sqrt(2),
        norm.isf(0.05 / count / (count - 1)),
    )
    assert (0.02 - found.lower) / error == pytest.approx(bonferroni if count > 24 else tukey, rel=0.02)
    assert (found.upper - 0.02) / error == pytest.approx(1.96, rel=1e-3)


def test_a_gap_of_two_parts_adds_their_variances_whatever_their_signs():
    parts_ = [Rates(np.array(values), np.array([1e8, 4e8])) for values in ([0.1, 0.3], [0.6, 0.5])]
    found = worst_gap(parts_, np.ones(2, bool), Confidence(resamples=10_000)).estimate
    error = np.sqrt((0.09 + 0.24) / 1e8 + (0.21 + 0.25) / 4e8)
    assert (found.value, (found.upper - 0.3) / error) == pytest.approx((0.3, 1.96), rel=1e-3)
    assert (0.3 - found.lower) / error == pytest.approx(norm.isf(0.05 / 4), rel=0.025)


def test_a_critical_value_is_raised_by_its_own_standard_error():
    assert critical_value(np.linspace(0, 1, 1_900), 0.05) == pytest.approx(0.955)


def test_in_large_samples_total_variation_has_the_limits_of_a_difference_of_proportions():
    mass = np.array([[4.0, 3, 2, 1], [2.5, 2.5, 2.5, 2.5], [1, 2, 3, 4], [0, 0, 0, 10]])[:, None] * 1e5
    mass[2] *= 3
    found = worst_distance(Counts(mass, mass), IS_COMPARED, Confidence(resamples=10_000))
    assert (found.pair, found.estimate.value) == ((0, 2), pytest.approx(0.4))
    assert found.estimate.upper - 0.4 == pytest.approx(1.96 * np.sqrt(0.25 / 1e6 + 0.25 / 3e6), rel=1e-3)
    pair = worst_distance(
        Counts(mass, mass), np.array([True, False, True, False]), Confidence(resamples=10_000)
    )
    assert 0.4 - pair.estimate.lower == pytest.approx(1.96 * np.sqrt(0.21 / 1e6 + 0.21 / 3e6), rel=0.04)
