import json
import os
import re
import subprocess

import polars as pl
from playwright.sync_api import expect

from evenhand import __version__
from evenhand.app.registry import SITE
from tests.browser.using import charts, check_page, download, press, start, tick
from tests.harness import make, upload
from tests.repairs import sample_tv, slow_request

APPLICANTS = SITE.demos["admissions"].table()
MARKUP = "<img src=x onerror=alert(1)>'\"</script>"


def test_from_a_file_to_an_audit_and_its_report(page, server, tmp_path):
    start(page, server, APPLICANTS, "Audit")
    check_page(page)
    tick(page, "Group by", "school")
    page.get_by_label("Or a score").select_option("exam")
    page.get_by_label("Threshold").fill("24")
    page.get_by_label("True outcome").select_option("graduated")
    page.get_by_label("The value that means yes").fill("perhaps")
    press(page, "Run the audit")
    expect(page.locator("[data-field=positive] .error")).to_contain_text("No row has the positive value")
    expect(page.get_by_label("Threshold")).to_have_value("24")
    expect(page.get_by_label("The value that means yes")).to_be_focused()
    page.keyboard.press("Control+a")
    page.keyboard.type("yes\n")

    expect(page.get_by_role("region", name="Warnings")).to_contain_text("under four fifths")
    rates = dict(APPLICANTS.group_by("school").agg((pl.col("exam") >= 24).mean()).rows())
    expect(page.locator(".figures dd").first).to_have_text(f"{rates['state'] / rates['private']:.3f}")
    assert charts(page) == [
        "Impact ratios",
        "Error rates",
        "Impact ratios by threshold",
        "Indices by threshold",
    ]

    audit = server.client.get(f"/v1/audits/{page.url.rpartition('/')[2]}").json()
    report = download(page, "Download the report", "link").rename(tmp_path / "report.html")
    page.goto(report.as_uri())
    for fact in (audit["provenance"]["tables"][0]["fingerprint"], "8,000 rows", __version__, "four fifths"):
        expect(page.locator("main")).to_contain_text(fact)
    assert len(charts(page)) == 4
    repeated = subprocess.run(["sh", "-c", page.locator("pre").inner_text()], capture_output=True, check=True)
    assert json.loads(repeated.stdout)["result"] == audit["result"]


def test_from_a_file_to_a_repaired_file(page, server):
    start(page, server, APPLICANTS, "Repair")
    tick(page, "Group by", "school")
    press(page, "Screen the columns")
    expect(page.locator("#screening tbody tr").first).to_contain_text("Differs")
    expect(page.locator("#screening").get_by_label("exam")).to_be_checked()
    check_page(page)
    press(page, "See what parity would cost")
    assert "How much order is kept" in charts(page)
    page.get_by_role("radio").last.check()
    press(page, "Make the map")
    expect(page.locator("main")).to_contain_text("no two groups are more than 0.0% apart")
    assert charts(page) == ["Before repair", "After repair", "The coupling", "Where each value goes"]
    page.get_by_label("Column that identifies people").fill("applicant")
    repaired = pl.read_csv(download(page, "Download the repaired file"), schema=APPLICANTS.schema)
    assert repaired.drop("exam").equals(APPLICANTS.drop("exam"))
    is_state = APPLICANTS["school"] == "state"
    assert sample_tv(repaired["exam"], is_state) < sample_tv(APPLICANTS["exam"], is_state) / 3


def test_from_a_file_to_a_forecast_and_its_predictions(page, server):
    start(page, server, SITE.demos["panel"].table(), "Forecast")
    press(page, "Make the forecast")
    expect(page.locator("[data-field=time] .error")).to_contain_text("required")
    for label, column in (
        ("Time", "time"),
        ("Value to forecast", "value"),
        ("Whose observation it is", "trajectory"),
    ):
        page.get_by_label(label, exact=True).select_option(column)
    tick(page, "Group by", "group")
    press(page, "Make the forecast")
    assert charts(page) == ["Trajectories by group", "Fair against pooled", "Loss by group", "Backtest"]
    assert pl.read_csv(download(page, "Download the predictions")).height == 11 * 5
    assert "Certificate" in download(page, "Download the report", "link").read_text()


def test_from_a_file_to_new_scores(page, server):
    start(page, server, APPLICANTS, "Post-process")
    tick(page, "Group by", "school")
    tick(page, "Score from", "exam")
    page.get_by_label("True outcome").select_option("graduated")
    press(page, "Fit the post-processor")
    assert len(charts(page)) == 1
    assert pl.read_csv(download(page, "Download the scores")).columns[-2:] == ["_score", "_decision"]


def test_markup_in_names_shows_as_text(page, server):
    client, group, value = server.client, f"g{MARKUP}", f"v{MARKUP}"
    table = SITE.demos["panel"].table().select("time", **{group: "<b>" + pl.col("group"), value: "value"})
    data = upload(client, table.write_csv(), name=MARKUP)
    repair = {"features": [{"name": value}], "population": {"data": data, "group_by": [group]}}
    rows = {"data": data, "group_by": [group]}
    requests = {
        "audits": rows | {"score": value, "threshold": "median"},
        "repair-maps": repair,
        "frontiers": repair,
        "forecasts": rows | {"time": "time", "value": value, "period": 1},
        "postprocessors": rows | {"features": [value], "label": "time"},
        "relaxations": {"variables": {"x": "real"}, "objective": {"x^2": 1, "x": -1}},
    }
    results = [
        f"/{kind}/{make(client, kind, body | {'name': MARKUP})['id']}" for kind, body in requests.items()
    ]
    forms = [
        f"/datasets/{data['dataset_id']}{form}"
        for form in ("", "/audit", "/repair", "/forecast", "/postprocess")
    ]
    drawn = ""
    for path in ["/", *forms, *results, *(f"/v1{path}/report" for path in results)]:
        assert "default-src 'none'" in page.goto(server.url + path).headers["content-security-policy"]
        expect(page.locator("main")).to_contain_text(MARKUP)
        assert page.locator("main :is(img, b, script)").count() == 0
        drawn += "".join(page.locator("svg text").all_text_contents())
    assert "<b>advantaged" in drawn
    assert "<img src=x" in drawn


def test_the_home_page_runs_examples_and_follows_cancels_and_deletes_jobs(deployment, page):
    deployment.serve()
    page.goto(deployment.url)
    press(page, "School admissions")
    expect(page.get_by_role("heading", name="Before against after")).to_be_visible()
    page.goto(deployment.url)
    check_page(page)
    deployment.client.post("/v1/repair-maps", json=slow_request() | {"name": "slow"})
    row = page.get_by_role("listitem").filter(has_text="slow")
    expect(row.locator("progress")).to_have_attribute("value", re.compile(r"0\.\d*[1-9]"))
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_contain_text("cancelled")
    row.get_by_role("button", name="Delete").click()
    expect(row).to_have_count(0)


def test_an_auditor_signs_in_and_sees_results_but_no_rows(deployment, page):
    writer, auditor = (
        deployment.key(role, role)["Authorization"].split()[1] for role in ("writer", "auditor")
    )
    deployment.serve()
    command = [*deployment.command, "demo", "--url", deployment.url]
    demo = subprocess.run(
        command, env=os.environ | {"EVENHAND_API_KEY": writer}, capture_output=True, text=True, check=True
    )
    assert "100%" in demo.stderr
    page.goto(demo.stdout.split()[-1])
    page.get_by_label("API key").fill("wrong")
    press(page, "Sign in")
    expect(page.locator("form .error")).to_contain_text("unknown")
    page.get_by_label("API key").fill(auditor)
    press(page, "Sign in")
    assert "Backtest" in charts(page)
    page.get_by_role("link", name="A biased panel").click()
    expect(page.get_by_role("region", name="Preview")).to_contain_text("trajectory")
    assert page.locator("td").count() == 0
    press(page, "Sign out")
    expect(page.get_by_label("API key")).to_be_visible()


def test_the_api_reference_runs_an_example_offline(page, server):
    page.goto(f"{server.url}/docs")
    operation = page.locator("#operations-Repair-screen_columns")
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table")).to_contain_text("worst_pair")


def test_a_form_cannot_be_sent_before_its_script_has_loaded(page, server):
    def slowly(route):
        page.wait_for_timeout(1000)
        route.continue_()

    data = upload(server.client, "t,y\n1,2\n2,3\n")
    page.route("**/static/forms.js", slowly)
    page.goto(f"{server.url}/datasets/{data['dataset_id']}/forecast", wait_until="commit")
    press(page, "Make the forecast")
    expect(page.locator("[data-field=time] .error")).to_contain_text("required")
