import io
import os
import re
import subprocess

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect
from python_calamine import CalamineWorkbook
from xlsxwriter import Workbook

from evenhand.app.registry import SITE
from tests.browser.using import as_file, ask, charts, check_page, download, press, start, tick
from tests.harness import make, upload
from tests.repairs import sample_tv, slow_request

APPLICANTS = SITE.demos["admissions"].table()
MARKUP = "<img src=x onerror=alert(1)>'\"</script>"


def test_from_pasted_marginals_to_a_repaired_workbook(page, server):
    counts = {"Women": [500, 300, 150, 50], "Men": [200, 300, 300, 200]}
    rows = [
        (f"{sex[0]}{grade}{at:03d}", "007", grade)
        for sex, sizes in counts.items()
        for grade, size in enumerate(sizes, 1)
        for at in range(size)
    ]
    original = io.BytesIO()
    with Workbook(original) as book:
        sheet = book.add_worksheet("Staff")
        for at, row in enumerate([("person", "office", "grade"), *rows]):
            sheet.write_row(at, 0, row)
        book.add_worksheet("Notes").write(0, 0, "Left alone")

    ask(page, server, "Make it fair", "One published table of that column")
    percentages = (
        f"{at}\t{w / 10}%\t{m / 10}%" for at, (w, m) in enumerate(zip(*counts.values(), strict=True), 1)
    )
    page.get_by_label("Type or paste them").fill("\n".join(["grade\tWomen\tMen", *percentages]))
    page.get_by_label("Each group's share").fill("Women half")
    press(page, "See what parity would cost")
    expect(page.locator("[data-field='marginals.shares'] .error")).to_contain_text("Women 52%")
    page.get_by_label("Each group's share").fill("Women 50%\nMen: 50 %")
    check_page(page)
    press(page, "See what parity would cost")
    expect(page.locator(".asked")).to_contain_text("Women: 0.500, Men: 0.500")
    expect(page.get_by_role("row").filter(has=page.get_by_role("radio")).last).to_contain_text("order lost")
    expect(page.get_by_text("a decision rule would do better")).to_be_visible()
    page.get_by_role("radio").last.check()
    press(page, "Make the map")
    expect(page.get_by_role("heading", name="Repair a table")).to_be_visible()

    page.get_by_label("Or upload a file").set_input_files(as_file(original.getvalue(), "staff.xlsx"))
    page.get_by_label("Column that identifies people").fill("person")
    book = CalamineWorkbook.from_filelike(
        io.BytesIO(download(page, "Download the repaired file").read_bytes())
    )
    assert book.get_sheet_by_name("Notes").to_python() == [["Left alone"]]
    header, *repaired = book.get_sheet_by_name("Staff").to_python()
    assert header == ["person", "office", "grade", "grade_original"]
    assert [(person, office, grade) for person, office, _, grade in repaired] == rows
    # From 0.3, to what chance leaves among 1,000 of each.
    assert sample_tv([row[2] for row in repaired], np.arange(2000) < 1000) < 0.08
    check_page(page)
    tables = CalamineWorkbook.from_filelike(io.BytesIO(download(page, "Tables as xlsx", "link").read_bytes()))
    assert tables.get_sheet_by_name("Summary").to_python()[1][0] == "Finding"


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


@pytest.mark.slow
def test_the_home_page_runs_examples_and_follows_cancels_and_deletes_jobs(deployment, page):
    deployment.serve()
    page.goto(deployment.url)
    press(page, "School admissions")
    expect(page.get_by_role("heading", name="Before against after")).to_be_visible()
    page.goto(deployment.url)
    check_page(page)
    deployment.client.post("/v1/repair-maps", json=slow_request() | {"name": "slow"})
    row = page.get_by_role("listitem").filter(has_text="Repair map: slow")
    expect(row.locator("progress")).to_have_attribute("value", re.compile(r"0\.\d*[1-9]"))
    row.get_by_role("button", name="Cancel").click()
    expect(row).to_contain_text("cancelled")
    row.get_by_role("button", name="Delete").click()
    expect(row).to_have_count(0)


@pytest.mark.slow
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
    page.get_by_role("link", name="A biased panel").last.click()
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
