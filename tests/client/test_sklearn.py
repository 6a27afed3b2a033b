"""`BlindRepair` behaves as scikit-learn expects."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from evenhand.sklearn import BlindRepair
from tests.harness import ROOT
from tests.repairs import GROUPS, sample_tv, small_request

pytestmark = pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")

SCORES = np.concatenate([np.repeat([10, 20, 30, 40], 3 * np.array(counts)) for counts in GROUPS.values()])
IS_A = np.arange(len(SCORES)) < len(SCORES) // 2
X = pd.DataFrame({"score": SCORES, "other": np.random.default_rng(0).random(len(SCORES))}, index=IS_A)


@pytest.fixture
def repair(server):
    return BlindRepair(url=server.url, random_state=0, **small_request())


def test_it_repairs_frames_and_arrays_alike_and_survives_a_pickle(repair):
    with pytest.raises(NotFittedError):
        repair.transform(X)
    repaired = repair.fit_transform(X)
    assert sample_tv(X["score"], IS_A) > 0.29 and sample_tv(repaired["score"], IS_A) < 0.05
    pd.testing.assert_series_equal(repaired["other"], X["other"])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(repair)).transform(X), repaired)
    assert repair.get_feature_names_out().tolist() == ["score", "other"]
    assert repair.transform(pl.from_pandas(X))["score"].to_list() == repaired["score"].tolist()
    assert not clone(repair).set_params(random_state=1).fit_transform(X).equals(repaired)
    assert sample_tv(clone(repair).fit_transform(SCORES[:, None])[:, 0], IS_A) < 0.05


def test_cross_validation_shows_what_parity_costs(repair):
    grid = {"blindrepair__parity": [{"max_tv": 0.3}, {"max_tv": 0}]}
    search = GridSearchCV(
        make_pipeline(repair, LogisticRegression()), grid, cv=2, refit=False, error_score="raise"
    )
    shuffled = X.sample(frac=1, random_state=0)
    loose, strict = search.fit(shuffled, shuffled["score"] >= 30).cv_results_["mean_test_score"]
    assert loose > 0.99 > 0.9 > strict


def test_the_client_loads_nothing_of_the_server():
    code = "import sys, evenhand.client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True
    ).stdout.split()
    assert "httpx" in loaded
    assert not {"evenhand.app", "evenhand.solvers", "fastapi", "pandas", "sklearn"} & set(loaded)
