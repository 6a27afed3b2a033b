import numpy as np
import pytest

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.decisions import DecisionFields, DecisionReader, OutcomeFields
from evenhand.app.tables.table import InlineTable
from evenhand.solvers.scoring.counts import NEGATIVE, POSITIVE, UNLABELLED

ROWS = [
    {"hired": "yes", "score": 3.5, "stayed": "yes", "people": 2.5},
    {"hired": "no", "score": 1.0, "stayed": None, "people": 1.0},
    {"hired": None, "score": None, "stayed": "no", "people": 1.0},
    {"hired": "no", "score": 2.0, "stayed": "no", "people": 0.0},
]


def read(rows=ROWS, is_part=False, **fields):
    return DecisionReader(InlineTable(rows, "data", []), DecisionFields(**fields), is_part=is_part).read()


@pytest.mark.parametrize("is_part", [False, True])
def test_blanks_are_unknown_unless_said_to_be_negative(is_part):
    fields = {"prediction": "hired", "label": "stayed", "weight": "people", "is_part": is_part}
    rows, warnings = read(**fields)
    np.testing.assert_array_equal(rows.values, [1, 0, np.nan, 0])
    assert rows.labels.tolist() == [POSITIVE, UNLABELLED, NEGATIVE, NEGATIVE]
    assert rows.is_counted.tolist() == [True, True, False, False]
    assert [notice.code for notice in warnings] == ["missing_decision", "missing_label"]

    rows, warnings = read(**fields, blank_label="negative", blank_prediction="negative")
    assert (rows.values.tolist(), warnings) == ([1, 0, 0, 0], [])
    assert rows.labels.tolist() == [POSITIVE, NEGATIVE, NEGATIVE, NEGATIVE]


def test_a_part_owes_nothing_to_its_other_values_and_may_lack_the_label():
    ticked = [{"hired": "yes"}, {"hired": None}]
    assert read(ticked, prediction="hired")[0].values.tolist() == [1, 0]
    rows, warnings = read(ticked, is_part=True, prediction="hired", label="stayed")
    np.testing.assert_array_equal(rows.values, [1, np.nan])
    assert [notice.code for notice in warnings] == ["missing_label", "missing_decision"]


def test_scores_are_read_without_a_threshold_for_a_rule():
    fields = OutcomeFields(label="stayed", blank_label="negative")
    reader = DecisionReader.of_scores(InlineTable(ROWS, "data", []), fields, "Score")
    rows, _ = reader.read()
    np.testing.assert_array_equal(rows.values, [3.5, 1, np.nan, 2])
    assert (reader.score, rows.labels[1]) == ("score", NEGATIVE)


def test_a_table_with_nothing_to_count_is_refused():
    with pytest.raises(InvalidInput, match="No row has a decision and a weight"):
        read(ROWS[2:], prediction="hired", weight="people", blank_prediction="unknown")
