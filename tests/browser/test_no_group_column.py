import polars as pl
from playwright.sync_api import expect

from tests import names
from tests.browser.using import as_file, ask, charts, check_page, download, press, start, tick
from tests.censuses import people, ratio


def published(survey, name):
    counts = survey.pivot("group", index=name, values="id", aggregate_function="len", sort_columns=True)
    return counts.sort(name)


def test_from_no_group_column_to_the_finding_the_rule_the_decided_file_and_the_report(page, server):
    bands = pl.format("{} to {}", pl.col("age") // 10 * 10, pl.col("age") // 10 * 10 + 9)
    survey, rows = people(0, 20_000).with_columns(age=bands), people(1, 5000)
    # A verdict needs a score that is made of the tables' features.
    rows = rows.with_columns(score=(pl.col("age") // 10 + pl.col("grade") - 5.5) / 2 + pl.col("score") / 20)
    ask(page, server, "Is it fair?", "I have published tables")
    first, second, third = (page.get_by_role("group", name=f"Table {at}", exact=True) for at in (1, 2, 3))
    first.get_by_label("Type or paste them").fill(published(survey, "age").write_csv(separator="\t"))
    page.get_by_text("Add table 2").click()
    second.get_by_label("Or upload the figures").set_input_files(as_file(published(survey, "area")))
    page.get_by_text("Add table 3").click()
    third.get_by_label("Type or paste them").fill(published(survey, "grade").write_csv())
    press(page, "Store the tables")

    page.get_by_label("Or upload a file").set_input_files(as_file(rows.drop("group")))
    page.get_by_label("Or a score", exact=True).fill("score")
    page.get_by_label("Threshold for the score", exact=True).fill("0.5")
    page.get_by_label("True outcome", exact=True).fill("good")
    press(page, "Run the audit")

    expect(page.get_by_text("which is below 0.8")).to_be_visible()
    assert charts(page) == ["Estimated impact ratios, against b"]
    check_page(page)
    press(page, "Make the rule")

    expect(page.get_by_text("This rule assures an impact ratio of 0.8")).to_be_visible()
    expect(page.get_by_text("The law may treat that as using the group")).to_be_visible()
    assert {"Accuracy", "By age"} <= set(charts(page))
    check_page(page)
    decided = rows.with_columns(pl.read_csv(download(page, "Download the decisions"))["_decision"])
    assert ratio(decided, pl.col("_decision")) >= 0.8
    assert "How features move" in download(page, "Download the report", role="link").read_text()


def test_a_survey_becomes_a_census(page, server):
    start(page, server, people(0, 2000), "Use as a census")
    tick(page, "Group by", "group")
    for name in ("age", "area"):
        tick(page, "Features", name)
    press(page, "Store the tables")
    expect(page.get_by_text("your rows need these columns, and no group: age, area.")).to_be_visible()


def test_surnames_give_an_audit_beside_plain_bisg(page, server):
    surnames = names.surnames(1000)
    rows = names.applicants(0, 8000, surnames, names.zip_codes(10)).select("surname", "approved")
    ask(page, server, "Is it fair?", "I have their surnames")
    page.get_by_label("Or upload a file").first.set_input_files(as_file(surnames.as_surname_file().encode()))
    page.get_by_label("Did the decider see the names?").select_option("true")
    press(page, "Store the tables")
    page.get_by_label("Decision", exact=True).fill("approved")
    page.get_by_label("Or upload a file").set_input_files(as_file(rows))
    press(page, "Run the audit")
    expect(page.get_by_text("The group “black” gets the favourable decision").first).to_be_visible()
    expect(page.get_by_role("heading", name="Beside plain BISG")).to_be_visible()
