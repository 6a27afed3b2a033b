from evenhand.app.schema import Notice
from evenhand.app.tables.source import first_format_guesses

SECRETS = ("Payroll of Ann", "01/02/1961", "Bob earns 9", "withheld-7")
FILE = "\n".join(
    [
        SECRETS[0],
        "name,born,pay,grade",
        *(f"p{at},{SECRETS[1]},{SECRETS[3] if at == 5 else at},{at}" for at in range(30)),
        "",
        f"Note: {SECRETS[2]}",
    ]
)


def test_an_auditor_sees_a_datasets_warnings_without_its_cells(shelf):
    dataset = shelf.put(FILE)
    assert all(secret in dataset.model_dump_json() for secret in SECRETS)
    shown = dataset.for_auditor()
    assert not any(secret in shown.model_dump_json() for secret in SECRETS)
    assert [notice.code for notice in shown.warnings] == [notice.code for notice in dataset.warnings]


def test_a_guess_is_passed_on_by_column_and_without_its_cell(shelf):
    tables = shelf.tables()
    table = tables.stored(shelf.put(FILE).id)
    table.resolve("grade", "value")
    assert tables.warnings == []
    table.resolve("Born", "time")
    (notice,) = tables.warnings
    assert (notice.code, SECRETS[1] in notice.message, "'born'" in notice.message) == (
        "ambiguous_date",
        False,
        True,
    )


def test_a_format_1_guess_is_traced_to_its_columns_by_how_they_were_read():
    types = {"born": "date", "iso": "date", "pay": "integer", "rate": "number"}
    inferred = {
        "separator": "comma",
        "columns": {"born": {"date_order": "day-first"}, "pay": {"decimal": "point"}},
    }
    codes = ["title_skipped", "ambiguous_date", "ambiguous_number"]
    guesses = first_format_guesses(types, inferred, [Notice(code=code, message=SECRETS[1]) for code in codes])
    assert {guess.notice.code: guess.columns for guess in guesses} == {
        "ambiguous_date": ["born"],
        "ambiguous_number": ["pay"],
    }
    assert not any(SECRETS[1] in guess.notice.message for guess in guesses)
