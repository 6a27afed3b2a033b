import pytest

from tests.harness import codes, make, refusal

LAW = {"data_source": "Applications <b>of</b> 2025.", "distribution_date": "2024-03-01"}
# Each with its number of applicants and its lowest score; the others follow one point apart.
CATEGORIES = [
    ("Female", "Asian", 40, 20),
    ("Female", "White", 50, 0),
    ("Male", "Asian", 30, 30),
    ("Male", "White", 60, 10),
    ("Male", "Two or More Races", 3, 90),
    ("Female", "Declined to state", 10, 80),
    (None, "White", 7, 70),
]
ROWS = [
    {"race": race, "sex": sex, "score": lowest + step}
    for sex, race, count, lowest in CATEGORIES
    for step in range(count)
]


def body(**changes):
    return {
        "data": {"rows": ROWS},
        "group_by": ["race", "sex"],
        "score": "score",
        "local_law_144": LAW,
    } | changes


def test_the_summary_holds_what_the_rule_lists(client):
    audit = make(
        client, "audits", body(local_law_144=LAW | {"exclusion_reason": "Three people are too few."})
    )
    summary, scores = audit["result"]["local_law_144"], sorted(row["score"] for row in ROWS)
    median = (scores[99] + scores[100]) / 2
    assert (summary["rate"], summary["median"], summary["assessed"]) == ("scoring", median, 200)
    assert [summary[table]["unknown"] for table in ("sex", "race", "intersectional")] == [7, 10, 17]
    for column in ("sex", "race"):
        categories = summary[column]["categories"]
        above = {name: [row["score"] > median for row in ROWS if row[column] == name] for name in categories}
        highest = max(sum(own) / len(own) for own in above.values() if len(own) >= 4)
        for name, own in above.items():
            assert categories[name] == {
                "applicants": len(own),
                "selected": sum(own),
                "rate": pytest.approx(sum(own) / len(own)),
                "impact_ratio": pytest.approx(sum(own) / len(own) / highest) if len(own) >= 4 else None,
                "excluded": len(own) < 4,
            }
    (unknown,) = (notice["message"] for notice in audit["warnings"] if notice["code"] == "unknown_group")
    assert "no group's" not in unknown and "by 'sex' lacks 7" in unknown

    page = client.get(f"/v1/audits/{audit['id']}/summary").text
    for fact in ("March 1, 2024", "&lt;b&gt;of", "Three people are too few.", "Female / Two or More Races"):
        assert fact in page
    assert audit["id"] not in page
    again = make(client, "audits", audit["request"] | {"data": {"rows": ROWS}})
    assert again["result"] == audit["result"]


def test_nothing_is_excluded_without_the_auditors_reason(client):
    audit = make(client, "audits", body(threshold=50, unknown=[]))
    summary = audit["result"]["local_law_144"]
    assert (summary["rate"], summary["race"]["unknown"]) == ("selection", 0)
    assert summary["race"]["categories"]["Two or More Races"]["impact_ratio"] == 1
    assert "excludable_categories" in codes(audit)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"group_by": ["sex"]}, "two columns"),
        ({"reference": "White / Male"}, "highest rate"),
        ({"min_share": 0.02}, "exclusion_reason"),
        ({"local_law_144": {"data_source": "Ours."}}, "distribution_date"),
    ],
)
def test_what_the_rule_does_not_allow_is_refused(client, changes, cause):
    assert cause in refusal(client.post("/v1/audits", json=body(**changes)))


def test_another_audit_has_no_summary(client):
    audit = make(client, "audits", body(local_law_144=None, threshold=50))
    assert "not made with" in refusal(client.get(f"/v1/audits/{audit['id']}/summary"), 409)
