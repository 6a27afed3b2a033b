import numpy as np
import pytest

from evenhand.solvers.dynamics.fitting.smoother import Models, Smoother

PERIODS = 14


def test_a_batch_of_banded_solves_matches_dense_least_squares():
    random = np.random.default_rng(0)
    weight, target = random.uniform(0.5, 2, PERIODS), random.standard_normal(PERIODS)
    weight[5] = 0.0
    models = Models(
        np.array([[0.9, -0.3], [1.5, -0.6]]),
        np.array([2.0, 0.3]),
        random.uniform(0.5, 2, (2, 4)),
        np.array([0.0, 0.5]),
        season=4,
    )
    smoother = Smoother(models, weight)
    smoothed, time, eye = smoother.smooth(target), np.arange(2, PERIODS), np.eye(PERIODS)
    waves = np.column_stack(
        [time * 0 + 1, np.cos(np.pi * time / 2), (-1.0) ** time, np.sin(np.pi * time / 2)]
    )
    for index, (first, second) in enumerate(models.coefficients):
        stiffness, difference = models.process_weight[index], models.difference[index]
        output = np.pad(eye + difference * np.diff(eye, axis=0, prepend=eye[:1]), ((0, 0), (0, 4)))
        noise = np.hstack(
            [eye[2:] - first * eye[1:-1] - second * eye[:-2], -waves * models.input_scale[index]]
        )
        prior = stiffness * noise.T @ noise + np.diag([0.0] * PERIODS + [1.0] * 4)
        precision = prior + output.T * weight @ output
        best = np.linalg.solve(precision, output.T @ (weight * target))
        assert smoothed.output[index] == pytest.approx(output @ best)
        assert smoothed.penalty[index] == pytest.approx(best @ prior @ best)
        final = [PERIODS - 1, PERIODS - 2, *range(PERIODS, PERIODS + 4)]
        assert smoother.final_covariance()[index] == pytest.approx(np.linalg.inv(precision)[final][:, final])
