import io
import zipfile

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markupsafe import Markup
from python_calamine import CalamineWorkbook

from evenhand.app.pages.blocks import Chart, Section, Table, count, failing, with_interval
from evenhand.app.pages.rendering import templates
from evenhand.app.pages.workbook import write_workbook
from tests.harness import make, upload

RATIOS = Table(
    "Ratios: by [group]",
    ["Group", "Rows", "Ratio"],
    [
        ("007", count(1200), failing(with_interval(2 / 3, (0.5, 0.9)), "under 0.8")),
        ("=1+1", 3, failing(with_interval(None, None), "under 0.8", when=False)),
    ],
)


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_a_workbook_has_unrounded_numbers_and_no_formula():
    content = write_workbook([("Audit", "=A1")], [Section("One", tables=[RATIOS, RATIOS])])
    summary, first, second = sheets(content).values()
    assert summary == [["Audit", "=A1"]]
    assert first == second
    assert first[2:] == [
        ["Group", "Rows", "Ratio", "Ratio, lower", "Ratio, upper", "Ratio, fails"],
        ["007", 1200, pytest.approx(2 / 3, rel=1e-15), 0.5, 0.9, "under 0.8"],
        ["=1+1", 3, "", "", "", ""],
    ]
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


@settings(max_examples=25)
@given(
    st.text(st.characters(codec="utf-8", min_codepoint=32, exclude_characters="–\ufffe\uffff"), min_size=1)
)
@example("<r><t>a</t></r>")
@example("{=SUM(1)}")
@example("'History'")
def test_any_text_stays_that_text_in_a_workbook(text):
    _, table = sheets(write_workbook([], [Section("S", tables=[Table(text, ["Name"], [[text]])])])).values()
    assert table[3] == [text]


def test_a_report_prints_no_table_twice_and_marks_a_failure_in_words():
    show = templates.get_template("content.html").module.section
    part = Table("Ratios", ["Group", "Ratio"], [(row[0], row[2]) for row in RATIOS.rows])
    other = Table("Others", ["Group", "Ratio"], [("007", 1.0)])
    section = Section(
        "S", charts=[Chart(Markup("<svg/>"), table) for table in (part, other)], tables=[RATIOS]
    )
    assert [show(section, is_report).count("<table>") for is_report in (False, True)] == [3, 2]
    assert show(section, True).count("under 0.8") == 1


def test_a_results_workbook_holds_its_figures_and_its_search_takes_any_text(client):
    data = upload(client, "team,hired\n" + "a,1\na,0\na,0\nb,1\nb,0\n" * 4, name="Équipes 100%_.csv")
    audit = make(client, "audits", {"data": data, "group_by": ["team"], "prediction": "hired"})
    book = sheets(client.get(f"/v1/audits/{audit['id']}/workbook").content)
    assert pytest.approx(2 / 3, rel=1e-12) in [cell for rows in book.values() for row in rows for cell in row]
    for text, is_found in (("ÉQUIPES 100%_ hired", True), ("équipes fired", False), ("\0'", False)):
        assert (audit["id"] in client.get("/find", params={"q": text}).raise_for_status().text) == is_found
