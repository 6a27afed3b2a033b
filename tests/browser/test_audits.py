import json
import subprocess

import numpy as np
import polars as pl
from playwright.sync_api import expect

from evenhand import __version__
from evenhand.app.registry import SITE
from tests.app.features.audits.test_all_rows import applicants, known
from tests.browser.using import charts, check_page, download, press, start, tick

APPLICANTS = SITE.demos["admissions"].table()


def row(page, table, name):
    return page.get_by_role("group", name=table, exact=True).get_by_role("row", name=name)


def test_from_a_file_to_an_audit_and_its_report(page, server, tmp_path):
    start(page, server, APPLICANTS, "Audit")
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

    expect(page.get_by_role("group", name="Warnings")).to_contain_text("under four fifths")
    rates = dict(APPLICANTS.group_by("school").agg((pl.col("exam") >= 24).mean()).rows())
    expect(page.locator(".finding")).to_contain_text(f"{rates['state'] / rates['private']:.3f} times")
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
    repeated = subprocess.run(["sh", "-c", page.locator("pre").inner_text()], capture_output=True, check=True)
    assert json.loads(repeated.stdout)["result"] == audit["result"]


def test_asking_the_listed_people_settles_a_partly_labelled_file(page, server):
    def audit(table):
        start(page, server, table, "Audit")
        tick(page, "Group by", "group")
        page.get_by_label("Decision", exact=True).select_option("hired")
        press(page, "Run the audit")

    audit(known(applicants(), 0.9, pl.when(truth="b").then(0.1).otherwise(0.3)))
    expect(page.locator(".finding")).to_contain_text("cannot tell")
    expect(row(page, "Estimates for everyone", "1 (reference)")).to_have_count(1)
    check_page(page)

    table = pl.read_csv(download(page, "Download the table to fill in", "link"))
    audit(table.with_columns(group=pl.when(_ask="yes").then("truth").otherwise("group")))
    expect(page.locator("main")).to_contain_text("Verdict: under four fifths")
    expect(page.locator("main")).to_contain_text("a random sample")


def test_ricci_by_exam(page, server, shared):
    start(page, server, shared / "data" / "ricci.csv", "Audit")
    tick(page, "Group by", "Race")
    page.get_by_label("Or a score").select_option("Combine")
    page.get_by_label("Threshold").fill("70")
    tick(page, "Compare within", "Position")
    press(page, "Run the audit")
    expect(page.locator(".finding")).to_contain_text("statistically significant (p = 0.005)")
    expect(row(page, "Is it significant, pooled?", "B")).to_contain_text("0.023")
    expect(row(page, "Like with like", "B")).to_contain_text("0.021")
    expect(row(page, "Each Position", "Captain: B").get_by_role("cell").first).to_have_text("8")
    expect(page.locator("main")).not_to_contain_text("chance may explain")
    check_page(page)


def test_a_local_law_144_summary(page, server):
    random, count = np.random.default_rng(0), 600
    races = ["Asian", "Black or African American", "White", "Two or More Races", "Prefer not to say"]
    table = pl.DataFrame(
        {
            "gender": random.choice(["Female", "Male"], count),
            "ethnicity": random.choice(races, count, p=[0.2, 0.25, 0.49, 0.01, 0.05]),
            "fit": random.integers(0, 101, count),
        }
    )
    start(page, server, table, "Local Law 144 audit")
    page.get_by_label("Sex", exact=True).select_option("gender")
    page.get_by_label("Race/ethnicity").select_option("ethnicity")
    page.get_by_label("Or the tool's score").select_option("fit")
    page.get_by_label("Distribution date").fill("2025-03-01")
    page.get_by_label("Source and explanation").fill("Our applicants of the past year.")
    page.get_by_label("Reason for excluding").fill("Too few for a stable ratio.")
    press(page, "Run the audit")
    expect(page.locator(".finding")).to_contain_text("scores above the median")
    check_page(page)

    page.get_by_role("link", name="Open the summary").click()
    unknown = table.filter(ethnicity=races[-1]).height
    for fact in ("March 1, 2025", "Our applicants", "Too few for", f"race/ethnicity is unknown: {unknown}."):
        expect(page.locator("main")).to_contain_text(fact)
    women = table.filter(gender="Female")["fit"] > table["fit"].median()
    expect(row(page, "Sex categories", "Female")).to_contain_text(f"{women.mean():.1%}")
    expect(row(page, "Race/ethnicity categories", races[3])).to_contain_text("Excluded")
    expect(row(page, "Intersectional categories", "Female / Asian")).to_be_visible()
    check_page(page)


def test_the_salary_gap(page, server, shared):
    start(page, server, shared / "data" / "salaries.csv", "Outcome audit")
    tick(page, "Group by", "sex")
    page.get_by_label("The quantity").select_option("salary")
    tick(page, "Hold equal", "rank")
    press(page, "Run the audit")
    expect(page.locator(".finding")).to_contain_text("14,088 lower for “Female”")
    expect(page.locator(".finding")).to_contain_text("4,943 lower, which is not statistically significant")
    expect(page.get_by_role("group", name="Warnings")).to_contain_text("can itself carry discrimination")
    expect(row(page, "Parts of the raw gap", "rank")).to_contain_text("65%")
    check_page(page)
