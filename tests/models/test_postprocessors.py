import numpy as np
import pytest

from evenhand.models.model import Options, edited_rows
from evenhand.models.postprocessors.encoding import Encoding
from evenhand.models.postprocessors.model import ModelColumns, PostprocessorModel
from evenhand.models.postprocessors.scoring import Scoring, score_row
from evenhand.models.tables.memory import MemoryTable
from evenhand.solvers.scoring.postprocessing.linear import LinearModel, Postprocessor

# The score is x / 2 + 1 for both groups, which floating point holds exactly, and the cuts are 2 and 3.
MODEL = PostprocessorModel(
    ModelColumns([Encoding("x")], ["group"], ["a", "b"], uses_group=True),
    Postprocessor(LinearModel(np.array([[0.5]]), np.array([1.0])), np.array([2.0, 3.0])),
)


@pytest.mark.parametrize(
    ("group", "x", "decision"), [("a", 1.999, 0), ("a", 2, 1), ("b", 2, 0), ("b", 4, 1), ("b", 4.001, 1)]
)
def test_a_score_at_its_groups_cut_is_positive(group, x, decision):
    row = {"group": group, "x": x}
    scoring = Scoring(MODEL, MemoryTable([row], list(row), 1, "data", []), Options())
    expected = row | {"_score": x / 2 + 1, "_decision": decision}
    assert edited_rows([row], [scoring.second_pass()]) == [expected]
    assert score_row(MODEL, row, Options())[0] == expected
