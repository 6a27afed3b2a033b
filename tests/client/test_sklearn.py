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
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import check_estimator

from evenhand.sklearn import BlindRepair
from tests.harness import ROOT, free_port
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


def test_a_fitted_one_needs_no_server_and_holds_and_shows_no_rows_or_key(server):
    survey = X.assign(group=np.where(IS_A, "a", "b"), surname="Okonkwo")
    population = {"data": survey, "group_by": ["group"]}
    unfitted = BlindRepair(
        server.url, features="score", population=population, api_key="hunter2", random_state=0
    )
    assert pickle.loads(pickle.dumps(unfitted)).api_key == "hunter2", (
        "a parallel search pickles before it fits"
    )
    pipeline = make_pipeline(clone(unfitted)).fit(X)
    pickled = pickle.dumps(pipeline)
    for shown in (
        pickled.decode("latin-1"),
        repr(pipeline),
        repr(pipeline[0]),
        estimator_html_repr(pipeline),
    ):
        assert (
            "hunter2" not in shown and "Okonkwo" not in shown and "pandas" not in shown.replace("pandas/", "")
        )
    loaded = pickle.loads(pickled).set_params(blindrepair__url=f"http://127.0.0.1:{free_port()}")
    pd.testing.assert_frame_equal(loaded.transform(X), pipeline.transform(X))
    with pytest.raises(ValueError, match="population has no data"):
        loaded.fit(X)
    pd.testing.assert_frame_equal(clone(pipeline).fit_transform(X), pipeline.transform(X))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_after_a_fit_on_a_frame_an_array_has_that_frames_columns(server):
    frame = pd.DataFrame({"grade": (SCORES > 20) + 1, "score": SCORES})
    population = {"data": frame.assign(group=IS_A), "group_by": ["group"]}
    repair = BlindRepair(server.url, features=["score", "grade"], population=population, random_state=0).fit(
        frame
    )
    for unnamed in (frame.to_numpy(), pd.DataFrame(frame.to_numpy())):
        np.testing.assert_array_equal(repair.transform(unnamed), repair.transform(frame))


def test_a_pickle_of_the_last_release_fetches_its_map(repair):
    expected = repair.fit_transform(X)
    del repair.model_
    pd.testing.assert_frame_equal(repair.transform(X), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_estimator_checks(server):
    ruled_out = {
        "check_methods_sample_order_invariance": "a row's draw depends on its place in the call",
        "check_methods_subset_invariance": "a row's draw depends on its place in the call",
    }
    request = small_request(features=["x0"], marginals={"support": [-1.5, 0, 1, 2.5]})
    results = check_estimator(
        BlindRepair(server.url, random_state=0, **request), expected_failed_checks=ruled_out, on_fail=None
    )
    assert [(one["check_name"], one["exception"]) for one in results if one["status"] == "failed"] == []
    assert sum(one["status"] == "passed" for one in results) > 35


def test_the_client_loads_nothing_of_the_server():
    code = "import sys, evenhand.client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True
    ).stdout.split()
    assert "httpx" in loaded
    assert not {"evenhand.app", "evenhand.solvers", "fastapi", "pandas", "sklearn"} & set(loaded)
