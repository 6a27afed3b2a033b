import polars as pl
from playwright.sync_api import expect

from evenhand.app.registry import SITE
from tests.app.features.repair.test_context_maps import census_of, people
from tests.browser.using import charts, check_page, download, press, start, tick
from tests.repairs import sample_tv

APPLICANTS = SITE.demos["admissions"].table()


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
    assert charts(page) == ["Before repair", "After repair", "Who moves where", "Where each value goes"]
    page.get_by_label("Column that identifies people").fill("applicant")
    repaired = pl.read_csv(download(page, "Download the repaired file"), schema_overrides=APPLICANTS.schema)
    assert repaired.drop("exam").rename({"exam_original": "exam"})[APPLICANTS.columns].equals(APPLICANTS)
    is_state = APPLICANTS["school"] == "state"
    assert sample_tv(repaired["exam"], is_state) < sample_tv(APPLICANTS["exam"], is_state) / 3


def test_from_a_census_and_a_file_with_no_groups_to_a_map_with_context(page, server):
    census = census_of(server.client, people(4000, 0))
    start(page, server, people(2000, 1).drop("group"), "Repair with context")
    page.get_by_label("Census").select_option(census["id"])
    page.get_by_label("Column to repair").select_option("score")
    press(page, "See what parity would cost")
    page.get_by_role("radio").nth(7).check()
    press(page, "Make the map")
    expect(page.locator("main")).to_contain_text("This map takes the gap between the estimated groups")
    expect(page.get_by_text("Duality gap")).to_be_hidden()
    check_page(page)
