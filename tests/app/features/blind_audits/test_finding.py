"""A headline against its own table, on generated audits."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.app.features.blind_audits.finding import finding
from evenhand.solvers.membership.audit import GroupRates, Question, conclude
from evenhand.solvers.membership.uncertainty import BlindRates


def resource(rates, errors, reference=None):
    count, names = len(rates), "abcdef"
    found = BlindRates(
        np.array(rates), np.diag(errors) ** 2, np.zeros((count, count)), np.ones((count, count))
    )
    estimates = GroupRates(
        np.ones(count) / count,
        {"selection_rate": found},
        (np.zeros(count), np.ones(count)),
        np.ones(count, bool),
    )
    audit = conclude(estimates, Question(np.arange(count), 0.8, 0, 0.05, reference=reference))
    groups = {
        names[at]: {
            "share": None,
            "selection_rate": rates[at],
            "impact_ratio": audit.ratios.value[at],
            "intervals": {"impact_ratio": (audit.ratios.lower[at], audit.ratios.upper[at])},
            "bounds": {},
        }
        for at in range(count)
    }
    least = audit.least
    lowest = {
        "group": names[audit.pair[0]],
        "value": least.value,
        "interval": (least.lower, least.upper),
        "bounds": (0, 1),
    }
    result = {
        "verdict": audit.verdict,
        "lowest_ratio": lowest,
        "reference": names[audit.pair[1]],
        "groups": groups,
    }
    result |= {
        "flipping_kappa": None,
        "row_count": 1,
        "selection_rate": 0.5,
        "threshold": None,
        "explained": 0,
    }
    result |= {"further_tables": [], "census": {"distance": 0, "information": 0.5, "tables": []}}
    return {"result": result, "request": {"min_impact_ratio": 0.8}}


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.floats(0.2, 0.7), st.sampled_from([0.002, 0.02, 0.1])), min_size=2, max_size=6),
    st.sampled_from([None, 0]),
)
def test_the_figures_quoted_are_those_of_the_group_that_is_named(groups, reference):
    audit = resource(*zip(*groups, strict=True), reference)
    said, result = finding(audit), audit["result"]
    named = result["groups"][re.search("“(.)”", said)[1]]
    lower, upper = named["intervals"]["impact_ratio"]
    quoted = re.search(r"([\d.]+) \(([\d.]+)\sto\s(.+?)\)", said.replace("∞", "1e6")).groups()
    assert [*map(float, quoted)] == pytest.approx(
        [named["impact_ratio"], lower, min(upper, 1e6)], abs=0.00501
    )
    assert ("by chance" in said) == (result["verdict"] == "cannot_tell" and upper < 0.8)
    assert {"below": upper < 0.8, "meets": lower >= 0.8, "cannot_tell": lower < 0.8}[result["verdict"]]
    assert said.startswith("Cannot tell") == (result["verdict"] == "cannot_tell")


def test_the_surest_gap_leads_and_other_sure_ones_follow():
    said = finding(resource([0.6, 0.2, 0.36, 0.44], [0.005, 0.2, 0.005, 0.005]))
    assert said.startswith("The group “c” gets the favourable decision at an estimated 0.60")
    assert said.endswith("So is the ratio of “d”.")
