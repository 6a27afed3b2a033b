from playwright.sync_api import expect

from tests.browser.using import check_page, download, press


def test_from_typed_expressions_to_a_certified_bound(page, server):
    page.goto(f"{server.url}/new/relaxation")
    page.get_by_label("Variables", exact=True).fill("x, y")
    page.get_by_label("Objective", exact=True).fill("100*(y - x^2)^2 + (1 - x)^2")
    page.get_by_label("Constraints").fill("x >= 0\nx^2 + z^2 <= 1")
    press(page, "Find the bound")
    expect(page.locator("[data-field=constraints] .error")).to_contain_text('"z" is not a variable')
    check_page(page)

    page.get_by_label("Constraints").fill("x >= 0\nx^2 + y^2 <= 1")
    press(page, "Find the bound")
    expect(page.get_by_text("The minimum is 0.04567481, and the bound is certified")).to_be_visible()
    expect(page.get_by_role("table").first).to_contain_text("0.78641")
    check_page(page)
    assert "0.04567481" in download(page, "Download the report", "link").read_text()
    assert download(page, "Download the semidefinite program", "link").read_text().startswith("* bound")
