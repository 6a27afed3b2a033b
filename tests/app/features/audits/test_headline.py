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
PAIR = re.compile(r"“([^”]+)” [a-z ]+ at (?:an estimated )?([\d.∞]+) times the rate of “([^”]+)”")


def audited(groups, unknown=(0, 0), **changes):
    """From each group's numbers not selected and selected."""
    named = {**{f"g{at}": counts for at, counts in enumerate(groups)}, None: unknown}
    rows = [{"g": name, "d": d, "n": n} for name, counts in named.items() for d, n in enumerate(counts)]
    return of_rows(rows, **changes)


def of_rows(rows, **changes):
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


@pytest.mark.parametrize("seed", range(12))
def test_with_two_columns_every_figure_is_that_of_the_pair_just_named(seed):
    rng = np.random.default_rng(seed)
    rows = [
        {"s": sex, "g": group, "d": d, "n": int(count)}
        for group, size in {"g0": 900, "g1": 400, "g2": 60, "g3": 6, None: rng.choice([0, 30, 600])}.items()
        for rate in [rng.uniform(0.25, 0.6)]
        for sex in ("f", "m")
        for hired in [rng.binomial(size, rate * rng.uniform(0.9, 1))]
        for d, count in enumerate([size - hired, hired])
    ]
    resource = of_rows(rows, group_by=["s", "g"])
    text, result = finding(resource), resource["result"]
    group, shown, against = PAIR.search(text).groups()
    (table,) = (own for own in (result, *result["attributes"].values()) if group in own["groups"])

    def ratio(part):
        return part["groups"][group]["selection_rate"] / part["groups"][against]["selection_rate"]

    is_estimate = "an estimated" in PAIR.search(text).group()
    assert float(shown) == pytest.approx(ratio(table["all_rows"] if is_estimate else table), abs=1e-3)
    if again := re.search(r"that ratio is an estimated ([\d.]+)", text):
        assert re.findall("“(.*?)”", text[: again.start()]) == [group, against]
        assert float(again[1]) == pytest.approx(ratio(table["all_rows"]), abs=1e-3)
    if any((own["all_rows"] or {}).get("verdict") == "below" for own in (result, result["attributes"]["g"])):
        assert "which is under four fifths" in text
        assert "cannot tell" not in text


def test_a_small_group_with_the_highest_rate_hides_no_sure_gap():
    resource = audited([(206, 72), (379, 268), (2, 5)])
    assert finding(resource).startswith(
        "“g0” is selected at 0.625 times the rate of “g1” (25.9% against 41.4%)"
    )
    assert finding(resource).endswith("Also under four fifths: “g1” against “g2” (0.580, p = 0.135).")
    larger = resource["result"]["groups"]["g0"]["against_larger"]["significance"]
    assert larger["adjusted_p_value"] == pytest.approx(3 * fisher_exact([[206, 72], [379, 268]]).pvalue)
    (table,) = (one for part in sections(resource, None) for one in part.tables if "larger" in one.title)
    assert table.rows[0][:3] == ("g0", "g1", "0.625")


def test_everyones_ratios_lead_where_the_known_rows_flatter():
    resource = audited([(250, 950), (250, 190), (250, 285)], (2_250, 75), disclosure="sampled")
    assert finding(resource).endswith(
        "which is under four fifths. The known rows alone give 0.545. For everyone, also estimated under "
        "four fifths: “g2” (0.462)."
    )
    assert PAIR.search(finding(resource)).groups() == ("g1", "0.333", "g0")
    assert str(sections(resource, None)[0].figures["Lowest impact ratio, everyone"]).startswith("0.333")


def test_few_people_get_no_bare_all_clear():
    resource = audited([(11, 9), (10, 10)])
    lower, _ = resource["result"]["indices"]["intervals"]["disparate_impact"]
    assert f"cannot rule out a ratio as low as {lower:.3f}" in finding(resource)
    assert "rule out" not in finding(audited([(1_100, 900), (1_050, 950)]))


def test_people_who_declined_are_no_ground_for_an_all_clear():
    counts = {"a": (400, 3_600), "b": (400, 3_400), "Declined": (900, 5_000)}
    rows = [{"g": name, "d": d, "n": n} for name, own in counts.items() for d, n in enumerate(own)]
    assert "“Declined” is audited as a group" in finding(of_rows(rows))
    assert "“Declined”" not in finding(of_rows(rows, unknown=["Declined"]))


def test_the_shared_files(client, shared):
    law = {"data_source": "A year's applications.", "distribution_date": "2025-01-01"}
    body = {"group_by": ["Gender", "Race/Ethnicity"], "prediction": "Advanced", "local_law_144": law}
    data = upload(client, shared / "inputs" / "decisions" / "local-law-144.csv")
    found = make(client, "audits", body | {"data": data})
    text = finding(found)
    assert any(
        "for 'Black or African American' against 'White'" in own["message"] for own in found["warnings"]
    )
    assert text.startswith("“Black or African American” is selected at 0.625 times the rate of “White”")
    assert "statistically significant (p < 0.001)." in text

    body = {"group_by": ["Race"], "score": "Combine", "threshold": 70}
    text = finding(make(client, "audits", body | {"data": upload(client, shared / "data" / "ricci.csv")}))
    assert re.match(r"“H” .* \(p = 0.007\)\. Also under four fifths: “B” \([\d.]+, p = 0.023\)\.$", text)
