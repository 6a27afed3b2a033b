import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from evenhand.app.features.audits.page.audit import sections
from evenhand.app.features.audits.page.headline import finding
from evenhand.app.features.audits.prepare.counting import prepare
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.features.audits.run.job import run
from evenhand.app.tables.table import Tables
from evenhand.solvers.base import no_progress
from tests.harness import make, upload

COUNTS = st.sampled_from([0, 1, 3, 20, 45, 300, 700])
GROUPS = st.lists(st.tuples(COUNTS, COUNTS).filter(any), min_size=2, max_size=5)
PAIR = re.compile(r"“(\w+)” [a-z ]+ at (?:an estimated )?([\d.∞]+) times the rate of “(\w+)”")


def audited(groups, unknown=(0, 0), **changes):
    """From each group's numbers not selected and selected."""
    named = {**{f"g{at}": counts for at, counts in enumerate(groups)}, None: unknown}
    rows = [{"g": name, "d": d, "n": n} for name, counts in named.items() for d, n in enumerate(counts)]
    body = {
        "data": {"rows": rows},
        "group_by": ["g"],
        "prediction": "d",
        "weight": "n",
        "weight_kind": "count",
    }
    request = AuditRequest.model_validate(body | {"resamples": 100} | changes)
    result = run(prepare(request, Tables(None, print)).inputs, no_progress).result
    return {"request": request.model_dump(exclude_none=True), "result": result.model_dump(mode="json")}


@settings(max_examples=80)
@given(GROUPS, st.sampled_from(["positive", "negative"]))
def test_a_headline_agrees_with_its_tables(groups, favourable):
    resource = audited(groups, favourable=favourable)
    text, counts = finding(resource), np.array(groups)[:, :: 1 if favourable == "positive" else -1]
    rates = counts[:, 1] / counts.sum(1)
    if not rates.any():
        assert "no impact ratio" in text
        return
    group, shown, against = PAIR.match(text).groups()
    pair = [int(group[1:]), int(against[1:])]
    ratio, p_value = np.divide(*rates[pair]), fisher_exact(counts[pair]).pvalue
    assert float(shown) == pytest.approx(ratio, abs=1e-3)
    assert (
        ("which is under four fifths" in text)
        == (ratio < 0.8 - 1e-9)
        == (rates.min() / rates.max() < 0.8 - 1e-9)
    )
    assert ("the gap is statistically significant" in text) == (p_value < 0.05)

    figures = resource["result"]["groups"]
    sure = {
        name: own["significance"]["p_value"]
        for name, own in figures.items()
        if own["below_four_fifths"] and own["significance"]["p_value"] < 0.05
    }
    assert p_value <= min(sure.values(), default=1) * (1 + 1e-6)
    assert all(f"“{name}”" in text for name in sure)


@settings(max_examples=40)
@given(GROUPS, st.tuples(COUNTS, COUNTS).filter(any), st.sampled_from(["sampled", "self_reported"]))
def test_with_unknown_groups_a_headline_follows_the_verdict_on_all_rows(groups, unknown, disclosure):
    resource = audited(groups, unknown, disclosure=disclosure)
    text, everyone = finding(resource), resource["result"]["all_rows"]
    assert "not under four fifths" not in text
    assert ("at four fifths or above" in text) == (everyone["verdict"] == "meets")
    assert ("cannot tell" in text) == (everyone["verdict"] == "cannot_tell")
    if gap := everyone["gap"]:
        own, other = (everyone["groups"][gap[side]]["selection_rate"] for side in ("group", "against"))
        assert gap["interval"][0] <= gap["value"] == pytest.approx(own / other)
        assert (gap["interval"][1] < 0.8) == (everyone["verdict"] == "below")
        assert f"“{gap['group']}”" in text
        assert f"({gap['interval'][0]:.3f} to " in text.replace("0.799 to", f"{gap['interval'][0]:.3f} to")


def test_a_small_group_with_the_highest_rate_hides_no_sure_gap():
    resource = audited([(206, 72), (379, 268), (2, 5)])
    assert finding(resource).startswith(
        "“g0” is selected at 0.625 times the rate of “g1” (25.9% against 41.4%)"
    )
    larger = resource["result"]["groups"]["g0"]["against_larger"]["significance"]
    assert larger["adjusted_p_value"] == pytest.approx(3 * fisher_exact([[206, 72], [379, 268]]).pvalue)
    (table,) = (one for part in sections(resource, None) for one in part.tables if "larger" in one.title)
    assert table.rows[0][:3] == ("g0", "g1", "0.625")


def test_few_people_get_no_bare_all_clear():
    assert "cannot rule out a ratio as low as 0.3" in finding(audited([(11, 9), (10, 10)]))
    assert "rule out" not in finding(audited([(1_100, 900), (1_050, 950)]))


def test_the_shared_files(client, shared):
    law = {"data_source": "A year's applications.", "distribution_date": "2025-01-01"}
    body = {"group_by": ["Gender", "Race/Ethnicity"], "prediction": "Advanced", "local_law_144": law}
    data = upload(client, shared / "inputs" / "decisions" / "local-law-144.csv")
    text = finding(make(client, "audits", body | {"data": data}))
    assert text.startswith("“Black or African American” is selected at 0.625 times the rate of “White”")
    assert "statistically significant (p < 0.001)." in text

    body = {"group_by": ["Race"], "score": "Combine", "threshold": 70}
    text = finding(make(client, "audits", body | {"data": upload(client, shared / "data" / "ricci.csv")}))
    assert re.match(r"“H” .* \(p = 0.007\)\. Also under four fifths: “B” \([\d.]+, p = 0.023\)\.$", text)
