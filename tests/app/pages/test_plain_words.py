"""Warnings by weight, and terms explained in place."""

import re
from pathlib import Path

import evenhand
from evenhand.app.pages.blocks import Section, Table
from evenhand.app.pages.notices import GRAVE, MINOR, WEIGHTY
from evenhand.app.pages.plain_words import Glossary, with_labels
from evenhand.app.pages.rendering import templates
from evenhand.app.schema import Notice

CONTENT = templates.get_template("content.html").module


def test_grave_warnings_lead_minor_ones_fold_and_a_new_one_is_never_hidden():
    codes = ("other_sheets", "brand_new", "uses_group", "order_lost")
    notices = [Notice(code=code, message=f"<{code}>") for code in codes]
    shown, _, folded = CONTENT.warnings(notices).partition("<details>")
    assert re.findall(r"&lt;(\w+)", shown) == ["order_lost", "uses_group", "brand_new"]
    assert re.findall(r"&lt;(\w+)", folded) == ["other_sheets"]
    printed = CONTENT.warnings(notices, True)
    assert re.findall(r"&lt;(\w+)|(<details)", printed) == [(notice.code, "") for notice in notices[::-1]]


def test_every_weighed_code_is_one_that_is_raised():
    files = [path for path in Path(evenhand.__file__).parent.rglob("*.py") if path.parent.name != "pages"]
    quoted = {word for path in files for word in re.findall(r'"(\w+)"', path.read_text())}
    assert (GRAVE | WEIGHTY | MINOR) - quoted == set()


def test_a_term_is_explained_once_and_not_only_inside_a_fold():
    glossary = Glossary()
    table = Table("Gaps", ["Group", "TV"], [("a", 0.1)])
    parts = [Section("Proof", ["κ = 1"], tables=[table], folded=True), *[Section("Gap", tables=[table])] * 2]
    explained = [re.findall("<dfn>(\\w+)", CONTENT.section(part, False, glossary)) for part in parts]
    assert explained == [["κ", "TV"], ["TV"], []]


def test_an_option_in_a_warning_is_called_by_its_label():
    assert with_labels("Name it in tables[2].marginals.keep, or in `leave_out`.") == (
        "Name it in the setting “Use although they look like totals”, or in the setting “Leave out”."
    )
