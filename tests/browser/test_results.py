"""What the shell does for a result of any kind."""

import json
import re

from playwright.sync_api import expect

from evenhand.app.registry import JOB_KINDS
from tests.browser.using import as_file, check_page, press
from tests.harness import make, submit, upload

MARKS = "team,mark\n" + "".join(f"{'ab'[mark % 3 == 0]},{mark}\n" for mark in range(60))


def with_datasets(client, value):
    """The request with its inline rows uploaded, since those are not kept."""
    if isinstance(value, dict) and set(value) == {"rows"}:
        return upload(client, json.dumps(value["rows"]))
    if isinstance(value, dict):
        return {name: with_datasets(client, inner) for name, inner in value.items()}
    return [with_datasets(client, item) for item in value] if isinstance(value, list) else value


def run_it(page, client):
    """The resource that the form makes."""
    with page.expect_response(lambda response: "?wait=" in response.url) as posted:
        page.locator("main form > .actions > button").last.click()
    assert posted.value.ok, posted.value.text()
    page.wait_for_url(re.compile(r"/[0-9a-f]{24}$"))
    return client.get(posted.value.headers["location"]).json()


def test_one_result_among_50_is_found_and_run_again_with_a_change(page, server):
    client = server.client
    request = {"data": upload(client, MARKS, name="marks.csv"), "group_by": ["team"], "score": "mark"}
    for threshold in range(5, 55):
        path = submit(client, "audits", request | {"threshold": threshold, "resamples": 200, "seed": 7})
        if threshold != 23:
            client.post(path.replace("audits", "jobs") + "/cancel")
    page.goto(server.url)
    check_page(page)
    page.get_by_role("searchbox", name="Search").fill("MARKS.csv")
    press(page, "Find")
    found = page.locator(".list a")
    expect(page.get_by_role("status")).to_have_text("The newest 50 found.")
    page.get_by_label("Kind").select_option("Audit")
    press(page, "Find")
    expect(page.get_by_role("status")).to_have_text("50 found.")
    assert len(set(found.all_inner_texts())) == 50
    page.get_by_role("searchbox", name="Search").fill("marks team 23 audit")
    press(page, "Find")
    expect(found).to_have_count(1)
    check_page(page)
    found.click()

    expect(page.locator(".asked")).to_contain_text("23")
    check_page(page)
    page.get_by_role("link", name="Run again with changes").click()
    check_page(page)
    expect(page.get_by_role("group", name="Group by").get_by_label("team")).to_be_checked()
    expect(page.locator("select[name=score]")).to_have_value("mark")
    page.get_by_role("link", name="Use another table").click()
    page.get_by_label("Upload your table").set_input_files(as_file(MARKS.encode() + b"a,60\n", "more.csv"))
    press(page, "Upload")
    page.locator("[name=threshold]").fill("thirty")
    press(page, "Run the audit")
    expect(page.locator("[data-field=threshold] .error")).to_be_visible()
    page.locator("[name=threshold]").fill("30")
    page.locator("[name=favourable]").select_option("negative")
    page.get_by_label("resamples: 200").uncheck()
    again = run_it(page, client)
    changed = {"threshold": 30, "favourable": "negative", "resamples": 1000, "seed": 7}
    assert {name: again["request"][name] for name in changed} == changed
    assert again["provenance"]["tables"][0]["row_count"] == 61
    expect(page.locator("h1")).to_contain_text("more.csv")


def test_every_kind_runs_again_unchanged_with_the_same_request(page, server):
    client, census = server.client, None
    for name, kind in JOB_KINDS.items():
        body = with_datasets(client, dict(next(iter(kind.examples.values()))))
        if "census_id" in body:
            census = census or make(client, "censuses", next(iter(JOB_KINDS["censuses"].examples.values())))
            body["census_id"] = census["id"]
        first = client.get(submit(client, name, body)).json()
        for form in ("again", "settings"):
            page.goto(f"{server.url}/{name}/{first['id']}/{form}")
            again = run_it(page, client)
            assert again["id"] != first["id"]
            assert again["request"] | {"name": None} == first["request"] | {"name": None}, form
