"""Cases through the API: inheritance, members, lineage, the report, and names of any kind."""

import html
import re
from urllib.parse import quote

import pytest

from evenhand.app.pages.addresses import case_url
from tests.censuses import people
from tests.harness import make, refusal, upload

HIRES = "team,hired\n" + "a,1\na,0\na,0\na,0\nb,1\nb,1\nb,0\n" * 30
AUDIT = {"group_by": ["team"], "prediction": "hired"}


def text_of(response):
    page = re.sub(r"<(style|svg).*?</\1>", "", response.raise_for_status().text, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def members(client, name):
    return {one["id"]: one for one in client.get(case_url(name, "/v1")).raise_for_status().json()["members"]}


@pytest.fixture(scope="module")
def engagement(server):
    """A blind audit, a rule, its decided rows, their audit and a monitor. Only the upload names the case."""
    client, population = server.client, {"group_by": ["group"]}
    population["data"] = upload(client, people(0, 4000).write_csv(), case="Shared censuses")
    table = {"features": [{"name": "area"}, {"name": "grade"}], "population": population}
    census = make(client, "censuses", {"tables": [table]})
    data = upload(client, people(1, 2000).drop("group").write_csv(), name="applicants.csv", case="Lender")
    asked = {"census_id": census["id"], "data": data, "score": "score", "threshold": 0.5}
    audit, rule = make(client, "blind-audits", asked), make(client, "decision-rules", asked)
    saved = client.post(
        f"/v1/decision-rules/{rule['id']}/decisions", json={"data": data, "save_as": "decided"}
    )
    decided = saved.raise_for_status().json()["dataset"]
    again = {"census_id": census["id"], "data": {"dataset_id": decided["id"]}}
    reaudit = make(client, "blind-audits", again | {"prediction": "_decision"})
    # Of the decided rows, but of the old score: it checks nothing that the rule did.
    stale = make(client, "blind-audits", asked | again)
    roles = ("census", "data", "audit", "rule", "decided", "reaudit", "stale")
    return dict(zip(roles, (census, data, audit, rule, decided, reaudit, stale), strict=True))


def test_whatever_is_made_inherits_the_case_of_its_rows_before_that_of_a_census(client, engagement):
    made = {role: one for role, one in engagement.items() if role != "data"}
    assert {role: one["case"] for role, one in made.items() if one["case"] != "Lender"} == {
        "census": "Shared censuses"
    }
    listed = members(client, "Lender")
    assert list(listed) == [engagement["data"]["dataset_id"], *(one["id"] for one in list(made.values())[1:])]
    assert set(listed[made["decided"]["id"]]["made_from"]) == {
        made["rule"]["id"],
        *engagement["data"].values(),
    }
    for role in ("audit", "rule", "reaudit"):
        own = text_of(client.get(f"/v1/{made[role]['kind']}/{made[role]['id']}/report"))
        assert " ".join(listed[made[role]["id"]]["finding"].split()) in own


def test_the_report_sets_each_finding_beside_its_remedy_even_once_the_rows_are_deleted(client, engagement):
    about = {"name": "Lender", "client": "Northern Bank", "author": "Risk team", "summary": "In our view."}
    client.post("/v1/cases", json=about).raise_for_status()
    assert (
        client.post("/v1/cases", json={"name": "Lender", "author": None}).json()["client"] == "Northern Bank"
    )
    client.delete(f"/v1/datasets/{engagement['decided']['id']}").raise_for_status()
    findings = {id: " ".join((one["finding"] or "").split()) for id, one in members(client, "Lender").items()}
    report = text_of(client.get("/v1/cases/Lender/report"))
    assert "Client Northern Bank Author Not stated Date" in report
    assert "Summary In our view." in report
    beside = report.partition("Finding, remedy and re-audit")[2].partition("no independent check")[0]
    for title, role in (("Finding", "audit"), ("Remedy", "rule"), ("Re-audit", "reaudit")):
        assert f"{title} {findings[engagement[role]['id']]}" in beside
    assert findings[engagement["audit"]["id"]] != findings[engagement["reaudit"]["id"]]
    assert "Re-audit 3" in beside
    assert "Re-audit 4" not in report
    appendix = report.partition("Appendix: methods")[2]
    assert appendix.count("curl ") == report.count("curl ") == 4
    assert engagement["audit"]["provenance"]["tables"][0]["fingerprint"] in appendix


def test_existing_results_are_added_and_taken_out_and_outlive_their_case(client):
    data = upload(client, HIRES)
    audit = make(client, "audits", AUDIT | {"data": data})
    elsewhere = make(client, "audits", AUDIT | {"data": data, "case": " Another "})
    assert (audit["case"], elsewhere["case"]) == (None, "Another")
    path = "/v1/cases/Later/members"
    assert "has the id" in refusal(client.post(path, json={"add": [audit["id"], "0" * 24]}), 404)
    assert client.get("/v1/cases/Later").status_code == 404

    client.post(path, json={"add": [audit["id"]], "with_sources": True}).raise_for_status()
    assert list(members(client, "Later")) == [data["dataset_id"], audit["id"]]
    client.post(path, json={"remove": [data["dataset_id"], elsewhere["id"]]}).raise_for_status()
    assert (list(members(client, "Later")), list(members(client, "Another"))) == (
        [audit["id"]],
        [elsewhere["id"]],
    )
    counts = {one["name"]: one["member_count"] for one in client.get("/v1/cases?limit=1000").json()["items"]}
    assert counts["Later"] == 1

    assert client.delete("/v1/cases/Later").status_code == 204
    assert client.get(f"/v1/audits/{audit['id']}").json()["case"] is None
    assert "No case is named" in refusal(client.get("/v1/cases/Later/report"), 404)


@pytest.mark.parametrize(
    "name",
    [
        "a/b",
        "a/report",
        "..",
        "-",
        "50% ?x=1#y+z",
        "Société 株式会社",
        '"><script>alert(1)</script>',
        "C:\\x",
    ],
)
def test_any_name_is_safe_in_an_address_a_page_and_a_file_name(client, name):
    data = upload(client, HIRES, case=name)
    assert list(members(client, name)) == [data["dataset_id"]]
    for address in ("/", "/cases", case_url(name), f"/datasets/{data['dataset_id']}"):
        page = client.get(address)
        assert name in text_of(page)
        assert "<script>alert" not in page.text
    plain = f"/v1/cases/{quote(name, safe='').replace('.', '%2E')}/report"
    for address in (plain, case_url(name, "/v1", "/report")):
        report = client.get(address)
        assert f"Case report {name} Client" in text_of(report)
        assert re.fullmatch(
            r'inline; filename="[\w-]+\.html"', report.headers["content-disposition"], re.ASCII
        )


def test_a_name_that_is_blank_or_no_line_is_refused(client):
    for name in (" ", "a\nb", "\0", "x" * 201):
        assert "case" in refusal(client.post("/v1/datasets", params={"case": name}, content=HIRES))
        assert "1 to 200" in refusal(client.post("/v1/cases/-/members", params={"named": name}, json={}))
        assert client.get("/v1/cases/-", params={"named": name}).status_code == 404


def test_lists_show_findings_and_search_finds_a_subject_an_employer_and_a_client(client):
    rows = "".join(
        f"{'FM'[at % 2]},{'xy'[at % 3 == 0]},{at % 5 == 0},{at + 9 * (at % 2)}\n" for at in range(60)
    )
    data = upload(client, f"sex,race,hired,amount\n{rows}", case="Searched")
    client.post("/v1/cases", json={"name": "Searched", "client": "Zebra Holdings"})
    law = {"data_source": "Records. " * 60, "distribution_date": "2025-01-01", "employer": "Société Quill"}
    hiring = make(client, "audits", AUDIT | {"data": data, "group_by": ["sex", "race"], "local_law_144": law})
    pay = make(client, "outcome-audits", {"data": data, "group_by": ["sex"], "outcome": "amount"})
    for words, found in (('"pay gap"', [pay]), ("societe quill", [hiring]), ("zebra", [hiring, pay])):
        page = client.get("/find", params={"q": words}).text
        assert [one for one in (hiring, pay) if one["id"] in page] == found
    finding = members(client, "Searched")[pay["id"]]["finding"]
    assert " ".join(finding.split()) in text_of(client.get("/"))
