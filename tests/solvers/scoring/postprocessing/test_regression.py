import cvxpy as cp
import numpy as np
import pytest

from evenhand.solvers.scoring.postprocessing.regression import Regression, Sample, fit


def sample(seed, count=90):
    random = np.random.default_rng(seed)
    groups = np.arange(count) % 5 % 3
    features = random.standard_normal((count, 3)) * [1, 30, 0.1] + groups[:, None]
    labels = features @ [1, 0.02, 3] + (1 + groups) * random.standard_normal(count) + 2
    return Sample(features, labels, groups, random.uniform(0.5, 2, count))


def loss(data, regression, group, coefficients, intercept):
    rows = data.take(data.groups == group)
    errors = rows.labels - rows.features @ coefficients - intercept
    losses = cp.square(errors) if regression.loss == "squared" else cp.abs(errors)
    return (
        cp.max(losses) if regression.objective == "instant" else losses @ (rows.weights / rows.weights.sum())
    )


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize("kind", ["squared", "absolute"])
@pytest.mark.parametrize("objective", ["subgroup", "instant"])
@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_is_that_of_the_problem_as_stated(seed, objective, kind, is_shared):
    data, regression = sample(seed), Regression(objective, kind, is_shared)
    sets = 1 if is_shared else 3
    coefficients, intercepts = cp.Variable((sets, 3)), cp.Variable(sets)
    losses = [
        loss(data, regression, group, coefficients[group % sets], intercepts[group % sets])
        for group in range(3)
    ]
    cost = cp.maximum(*losses) + 0.05 * cp.sum_squares(intercepts)
    best = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")

    model = fit(data, regression)
    coefficients.value, intercepts.value = model.coefficients, model.intercepts
    assert cost.value == pytest.approx(best, rel=1e-6)
    scores = model.scores(data.features, data.groups)
    assert regression.group_losses(data, scores) == pytest.approx([float(own.value) for own in losses])
    # The groups that do not bind are settled too: each has its own least loss at its intercept.
    for group in range(0 if is_shared else 3):
        alone = loss(data, regression, group, cp.Variable(3), model.intercepts[group])
        assert losses[group].value == pytest.approx(
            cp.Problem(cp.Minimize(alone)).solve(solver="CLARABEL"), rel=1e-6
        )

    shuffled = fit(data.take(np.random.default_rng(seed).permutation(90)), regression)
    assert np.array_equal(shuffled.coefficients, model.coefficients)


def test_a_repeated_feature_changes_no_score():
    data = sample(3)
    doubled = Sample(data.features[:, [0, 1, 2, 0]], data.labels, data.groups, data.weights)
    first, second = (fit(rows, Regression()).scores(rows.features, rows.groups) for rows in (data, doubled))
    assert first == pytest.approx(second, abs=1e-5)


def test_everyday_yes_no_data_is_always_solved():
    for seed in range(150):
        random = np.random.default_rng(seed)
        features = np.column_stack(
            [random.integers(1, 11, 400), random.poisson(3, 400), random.random(400) < 0.2]
        )
        data = Sample(
            features.astype(float),
            1.0 * (random.random(400) < features[:, 0] / 11),
            random.integers(0, 2, 400),
            np.ones(400),
        )
        scores = fit(data, Regression()).scores(data.features, data.groups)
        assert np.mean((scores - data.labels) ** 2) < data.labels.var()
