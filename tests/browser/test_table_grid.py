"""Correcting how a published table is read, in the grid that its form shows."""

import re

from playwright.sync_api import expect

from tests.browser.using import as_file, check_page, press
from tests.shelf import as_csv

TRAVEL = [
    ["Travel", "Stops", "Men", "Women"],
    ["Total", 57, 932, 822],
    ["Car", 12, 710, 503],
    ["<b>Bus</b>", 40, 222, 319],
    ["Cycled at all", 3, 341, 600],
    ["Walked at all", 9, 788, 415],
]


def open_table(page, server, content):
    page.goto(f"{server.url}/new/marginals")
    page.get_by_label("Or upload the figures").first.set_input_files(as_file(content))
    return page.locator(".verdict").first


def test_a_refused_table_is_corrected_by_clicks_and_keys(page, server):
    verdict = open_table(page, server, as_csv(TRAVEL).encode())
    expect(verdict).to_contain_text("count people twice")
    page.get_by_label("Role of the column Stops").select_option("Left out")
    expect(page.locator("td.used")).to_have_count(8)
    press(page, "Used: row 4, Cycled at all")
    expect(page.get_by_role("button", name="Left out: row 4")).to_be_focused()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Space")
    expect(verdict.locator("dl")).to_have_text("Men932Women822")
    expect(page.get_by_role("cell", name="<b>Bus</b>", exact=True)).to_be_visible()
    check_page(page)
    press(page, "See what parity would cost")
    page.wait_for_url(re.compile("/frontiers/"))
    made = server.client.get(f"/v1/frontiers/{page.url.rpartition('/')[2]}?wait=60").json()
    assert made["result"]["table"]["groups"] == {"Men": [710, 222], "Women": [503, 319]}


def test_a_real_download_is_corrected_by_clicks_alone(page, server, shared):
    verdict = open_table(page, server, shared / "inputs" / "published" / "jsonstat.json")
    expect(verdict).to_contain_text("cannot be used yet")
    for label, choice in {
        "Role of the column age": "Values or bands",
        "Rows to use, by time": "2011",
        "Rows to use, by birth": "total",
        "Rows to use, by residence": "total",
    }.items():
        page.get_by_label(label).select_option(choice)
        expect(page.locator(".reading[aria-busy]")).to_have_count(0)
    expect(verdict).to_contain_text("(total variation) is 0.058")
