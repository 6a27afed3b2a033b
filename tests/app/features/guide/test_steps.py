"""Each result's next steps, made as its page's buttons make them."""

import html
import json
import re
from urllib.parse import parse_qs, urlsplit

import polars as pl
import pytest

from evenhand.app.registry import SITE
from tests.censuses import people
from tests.harness import make, upload

ROWS = people(1, 2000).with_columns(hired=pl.col("score") >= 0.5)
_BUTTON = re.compile(r"data-calls='([^']*)' data-then=\"([^\"]*)\".*?<button[^>]*>([^<]*)", re.DOTALL)
_LINK = re.compile(r'<a class="button[^"]*" href="([^"]*\?fill=[^"]*)">([^<]*)')


def page_of(client, resource):
    return client.get(f"/{resource['kind']}/{resource['id']}").raise_for_status().text


def filled(client, resource, link):
    """The request that the form behind this link is filled in with."""
    address = next(found for found, text in _LINK.findall(page_of(client, resource)) if text == link)
    client.get(html.unescape(address)).raise_for_status()
    return json.loads(parse_qs(urlsplit(html.unescape(address)).query)["fill"][0])


def press(client, resource, button, **inputs):
    """What the button's last call makes, and the page that it leads to."""
    calls, then = next(found for *found, text in _BUTTON.findall(page_of(client, resource)) if text == button)
    ids = {}

    def with_ids(text):
        return re.sub(r"@(\w+)", lambda name: ids[name[1]], text)

    for name, (path, body) in json.loads(calls).items():
        body = json.loads(with_ids(json.dumps(body if ids else body | inputs)))
        made = client.post(path, params={"wait": 120}, json=body).raise_for_status().json()
        ids[name] = made.get("dataset", made)["id"]
    return made, client.get(with_ids(html.unescape(then))).raise_for_status().text


@pytest.fixture
def asked(client, request):
    return {"data": upload(client, ROWS.write_csv(), case=request.node.name), "group_by": ["group"]}


def test_every_answer_to_a_question_leads_to_a_form():
    lists = [answers for question in SITE.questions.values() for answers in question.answers.values()]
    assert {answer.form for answers in lists for answer in answers} == set(SITE.forms) - {"relaxation"}


def test_a_question_about_a_dataset_keeps_it_but_not_as_the_survey(client, asked):
    id = asked["data"]["dataset_id"]
    question = html.unescape(re.search(r'href="(/ask/fair[^"]*)', client.get(f"/datasets/{id}").text)[1])
    answers = client.get(question).raise_for_status().text
    assert f'href="/datasets/{id}/audit"' in answers
    assert 'href="/new/survey?case=test_a_question' in answers


def test_an_audit_of_decisions_leads_to_a_rule_at_the_same_rate_and_to_any_point_of_its_frontier(
    client, asked
):
    audit = make(client, "audits", asked | {"prediction": "hired"})
    body = filled(client, audit, "Make a rule")
    assert body["selection_rate"] == pytest.approx(ROWS["hired"].mean(), abs=1e-4)
    rule = make(client, "decision-rules", body | {"score": "score", "features": ["area", "grade"]})
    other, _ = press(client, rule, "Make that rule", frontier_step=2)
    point = rule["result"]["frontier"][2]
    assert other["result"]["rule"]["decisions_changed"] == pytest.approx(point["decisions_changed"])
    assert other["case"] == audit["case"]
    watched = filled(client, audit, "Monitor these decisions")
    # The table only supplies the form's columns.
    assert watched.pop("data") == asked["data"]
    monitor = client.post("/v1/monitors", json=watched)
    assert monitor.raise_for_status().json()["request"]["prediction"] == "hired"


def test_an_audit_of_a_score_leads_to_a_repair_and_its_re_audit(client, asked):
    audit = make(client, "audits", asked | {"score": "score", "threshold": 0.5})
    repair = make(client, "repair-maps", filled(client, audit, "Repair the score"))
    reaudit, page = press(client, repair, "Re-audit", data=asked["data"])
    assert "Before against after" in page
    before, after = (one["result"]["indices"]["independence"] for one in (audit, reaudit))
    assert after < before / 2
    saved = client.get(f"/v1/datasets/{reaudit['request']['data']['dataset_id']}").json()
    assert "score_original" in [column["name"] for column in saved["columns"]]
    frontier, _ = press(client, repair, "Show the frontier")
    assert frontier["result"]["tv_before"] == pytest.approx(repair["result"]["tv_before"])


def test_a_post_processor_is_re_audited_and_a_page_outlives_its_rows(client, asked):
    fitted = make(client, "postprocessors", asked | {"features": ["score"], "label": "good"})
    reaudit, _ = press(client, fitted, "Re-audit", data=asked["data"])
    assert (reaudit["request"]["prediction"], reaudit["request"]["label"]) == ("_decision", "good")
    audit = make(client, "audits", asked | {"score": "score", "threshold": "median"})
    client.delete(f"/v1/datasets/{asked['data']['dataset_id']}").raise_for_status()
    assert "data" not in filled(client, audit, "Make a rule")
    watched = filled(client, audit, "Monitor these decisions")
    assert watched["threshold"] == pytest.approx(ROWS["score"].median(), abs=0.01)
