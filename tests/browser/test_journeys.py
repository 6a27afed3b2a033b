"""From a question to one printed report, by what is known of the groups. Every action is counted."""

import re
from urllib.parse import urlsplit

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from tests.browser.using import as_file, check_page
from tests.censuses import ratio
from tests.harness import upload

MOST_STEPS = 20


def applicants(seed, count):
    """The score is nearly all made of district and housing, which go with birthplace."""
    random = np.random.default_rng(seed)
    is_abroad = random.random(count) < 0.35
    shares = np.where(is_abroad[:, None], [0.45, 0.3, 0.15, 0.1], [0.1, 0.2, 0.3, 0.4])
    district = (random.random((count, 1)) > shares.cumsum(axis=1)).sum(axis=1)
    owns = random.random(count) < np.where(is_abroad, 0.3, 0.6)
    return pl.DataFrame(
        {
            "district": np.take(["docks", "centre", "suburbs", "hills"], district),
            "housing": np.where(owns, "owns", "rents"),
            "score": (600 + 20 * district + 25 * owns + 12 * random.standard_normal(count)).round(1),
            "group": np.where(is_abroad, "born abroad", "born here"),
        }
    )


class Person:
    """A click, a choice, a field typed in or a file picked is one step."""

    def __init__(self, page):
        self.page, self.steps = page, 0

    def _step(self, target):
        self.steps += 1
        return target

    def follow(self, name):
        self._step(self.page.get_by_role("link", name=name).first).click()

    def press(self, name):
        self._step(self.page.get_by_role("button", name=name, exact=True)).click()

    def field(self, label, within=None):
        holder = self.page.get_by_role("group", name=within, exact=True) if within else self.page
        return self._step(holder.get_by_label(label, exact=True).first)

    def open(self, text):
        self._step(self.page.get_by_text(text, exact=True)).click()

    def sees(self, kind):
        """The finding of the page of this kind, which anyone could use in either theme."""
        expect(self.page.locator("p.kind")).to_have_text(kind)
        finding = self.page.locator(".finding").inner_text()
        check_page(self.page, in_dark_too=True)
        return finding

    def print(self):
        return self._step(self.page).pdf(format="A4")


def api_path(page):
    return f"/v1{urlsplit(page.url).path}"


def to_the_report(person, server, case, rows, kind):
    """From the rule's page on. Returns the re-audit's result, and the true ratio that the rule reached."""
    page, findings = person.page, {}
    findings["Remedy"] = person.sees("Decision rule")
    person.press("Re-audit")
    findings["Re-audit"] = person.sees(kind)
    expect(page.get_by_role("heading", name="Before against after")).to_be_visible()
    reaudit = server.client.get(api_path(page)).json()
    decided = server.client.get(
        f"/v1/datasets/{reaudit['request']['data']['dataset_id']}/rows", headers={"Accept": "text/csv"}
    )
    reached = ratio(rows.with_columns(pl.read_csv(decided.content)["_decision"]), pl.col("_decision"))

    person.press("Monitor the rule")
    person.sees("Monitor")
    # Batches come from the user's own system, and hold no decision.
    batch = {"data": upload(server.client, applicants(4, 500).write_csv())}
    server.client.post(f"{api_path(page)}/observations", json=batch).raise_for_status()
    person.follow(case)
    expect(page.locator(".found")).to_contain_text(list(findings.values()))
    check_page(page, in_dark_too=True)
    person.field("Client").fill("Northern Bank")
    person.field("Author").fill("Model risk team")
    person.press("Save and open the report")
    expect(page.locator(".asked").first).to_contain_text(
        re.compile("Northern Bank.*Model risk team", re.DOTALL)
    )
    for column, finding in zip(page.locator(".side-by-side > div").all()[1:], findings.values(), strict=True):
        expect(column).to_contain_text(finding)
    expect(page.locator(".summary li").last).to_contain_text(re.compile("Monitor.*born abroad", re.DOTALL))
    assert person.print().startswith(b"%PDF")
    check_page(page, in_dark_too=True)
    assert person.steps <= MOST_STEPS
    return reaudit["result"], reached


def test_from_a_partly_labelled_file_to_one_report(page, server):
    rows, person, case = applicants(0, 6000), Person(page), "Hiring 2026/27"
    answers = np.random.default_rng(1).random(rows.height) < np.where(rows["score"] >= 640, 0.95, 0.25)
    partly = rows.with_columns(group=pl.when(pl.Series(answers)).then("group"))
    page.goto(server.url)
    check_page(page, in_dark_too=True)
    person.follow("Is it fair?")
    check_page(page, in_dark_too=True)
    person.follow("Some people's")
    person.field("Upload your table").set_input_files(as_file(partly, "applicants.csv"))
    person.field("Case").fill(case)
    person.press("Upload")
    person.field("group", "Group by").check()
    person.field("Or a score").select_option("score")
    person.field("Threshold for the score").fill("640")
    person.press("Run the audit")
    found = person.sees("Audit")

    person.follow("Make a rule")
    for name in ("district", "housing"):
        person.field(name, "Features that may move a threshold").check()
    person.press("Make the rule")
    reaudit, reached = to_the_report(person, server, case, rows, "Audit")
    expect(page.locator(".side-by-side > div").first).to_contain_text(found)
    assert ratio(rows, pl.col("score") >= 640) < 0.5
    assert reached >= 0.8
    # Being known went with the old decision, and the re-audit must allow for that.
    assert reaudit["all_rows"]["lowest_ratio"]["value"] == pytest.approx(reached, abs=0.04)


def test_from_published_tables_to_one_report(page, server):
    census, rows, person, case = applicants(2, 40_000), applicants(3, 6000), Person(page), "Car loans"
    tables = [
        census.pivot("group", index=name, values="score", aggregate_function="len").write_csv(separator="\t")
        for name in ("district", "housing")
    ]
    page.goto(server.url)
    person.follow("Is it fair?")
    person.follow("I have published tables")
    person.field("Type or paste them", "Table 1").fill(tables[0])
    person.open("Add table 2")
    person.field("Type or paste them", "Table 2").fill(tables[1])
    person.field("Case").fill(case)
    person.press("Store the tables")
    person.field("Or upload a file").set_input_files(as_file(rows.drop("group"), "applicants.csv"))
    person.field("Or a score").fill("score")
    person.field("Threshold for the score").fill("640")
    person.press("Run the audit")
    found = person.sees("Blind audit")

    person.press("Make the rule")
    reaudit, reached = to_the_report(person, server, case, rows, "Blind audit")
    expect(page.locator(".side-by-side > div").first).to_contain_text(found)
    assert "below" in found
    assert reached >= 0.8
    assert reaudit["lowest_ratio"]["value"] == pytest.approx(reached, abs=0.04)
