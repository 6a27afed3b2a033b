import polars as pl
from playwright.sync_api import expect

from tests.browser.using import as_file, ask, charts, check_page, press, tick


def decisions(women_hired):
    hired = [at < women_hired for at in range(600)] + [at < 300 for at in range(600)]
    return pl.DataFrame({"sex": ["F"] * 600 + ["M"] * 600, "hired": hired})


def test_from_a_situation_to_an_alert_and_its_acknowledgement(page, server):
    ask(page, server, "Keep it fair", "Each batch will have them")
    page.get_by_label("Upload your table").set_input_files(as_file(decisions(300), "january.csv"))
    press(page, "Upload")
    tick(page, "Group by", "sex")
    page.get_by_label("Decision", exact=True).select_option("hired")
    check_page(page)
    press(page, "Make the monitor")
    page.get_by_label("The decisions").select_option("january.csv")
    page.get_by_label("When they were made").fill("2024-01-31")
    press(page, "Count the batch")
    expect(page.locator(".finding")).to_contain_text("There is no alert")

    page.get_by_role("heading", name="Add a batch").click()
    page.get_by_label("Or upload a file").set_input_files(as_file(decisions(300), "again.csv"))
    press(page, "Count the batch")
    expect(page.locator("form .error")).to_contain_text("counted already")
    page.get_by_label("Or upload a file").set_input_files(as_file(decisions(120)))
    press(page, "Count the batch")
    expect(page.locator(".finding")).to_contain_text("20.0% against 50.0%")
    expect(page.locator(".reason").first).to_contain_text("under 0.8")
    assert charts(page) == ["Impact ratios", "Drift"]
    check_page(page)

    page.get_by_label("What was found").fill("Rolled back")
    press(page, "Acknowledge")
    expect(page.get_by_role("cell", name="Rolled back")).to_be_visible()
    expect(page.locator(".finding")).not_to_contain_text("Alert:")

    page.get_by_role("heading", name="Add a batch").click()
    renamed = decisions(300).with_columns(pl.col("sex").replace({"F": "Female", "M": "Male"}))
    page.get_by_label("Or upload a file").set_input_files(as_file(renamed, "march.csv"))
    press(page, "Count the batch")
    expect(page.locator(".finding")).to_contain_text("Check batch 3")
    check_page(page)
    page.get_by_label("What was wrong with it").fill("Renamed groups")
    press(page, "Withdraw it")
    expect(page.get_by_role("cell", name="Withdrew batch 3")).to_be_visible()
    expect(page.locator(".finding")).to_contain_text("There is no alert")
