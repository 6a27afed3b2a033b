import polars as pl
from playwright.sync_api import expect

from evenhand.app.registry import SITE
from tests.browser.using import charts, check_page, download, press, start, tick


def test_from_a_file_to_individual_forecasts_and_their_predictions(page, server):
    start(page, server, SITE.demos["panel"].table(), "Forecast")
    check_page(page)
    press(page, "Make the forecast")
    expect(page.locator("[data-field=time] .error")).to_contain_text("required")
    for label, option in (
        ("Time", "time"),
        ("Value to forecast", "value"),
        ("Whose observation it is", "trajectory"),
    ):
        page.get_by_label(label, exact=True).select_option(option)
    tick(page, "Group by", "group")
    page.get_by_label("Never below").fill("none")
    press(page, "Make the forecast")
    assert charts(page) == ["Forecasts by group", "The forecast", "Backtest", "Loss by group"]
    expect(page.get_by_text("Each trajectory has its own forecast")).to_contain_text("pooled forecasts")
    check_page(page)
    assert pl.read_csv(download(page, "Download the predictions")).height == 11 * 5
    assert "A shared autoregression" in download(page, "Download the report", "link").read_text()
