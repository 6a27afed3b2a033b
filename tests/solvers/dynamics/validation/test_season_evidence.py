from itertools import combinations

import numpy as np
import pytest
from scipy.stats import f_oneway
from statsmodels.api import OLS

from evenhand.solvers.dynamics.validation.seasons import peak_evidence, phase_evidence, wave_evidence

TIME = np.arange(36)
ROW = np.zeros(36, int)
VALUES = np.sin(2 * np.pi * TIME / 12) + np.random.default_rng(0).standard_normal(36)


def test_phase_evidence_is_the_analysis_of_variance():
    expected = [f_oneway(*(VALUES[phase::length] for phase in range(length))).pvalue for length in (5, 12)]
    assert np.exp(-phase_evidence(ROW, TIME, VALUES, [5, 12])[0]) == pytest.approx(expected)


def test_wave_evidence_is_the_f_test_of_a_harmonic_regression():
    design = np.column_stack([np.ones(36), np.cos(2 * np.pi * TIME / 12), np.sin(2 * np.pi * TIME / 12)])
    assert np.exp(-wave_evidence(ROW, TIME, VALUES, 12)[0]) == pytest.approx(
        OLS(VALUES, design).fit().f_pvalue
    )


def test_peak_evidence_counts_the_orders_with_as_high_a_peak():
    rank = np.array([12, 1, 8, 5, 9, 10, 2, 6, 11, 4, 3, 7], float)
    as_high = np.mean([min(drawn) >= 9 for drawn in combinations(range(1, 13), 3)])
    assert np.exp(-peak_evidence(ROW[:12], TIME[:12], rank, 4)[0]) == pytest.approx(2 * 4 * as_high)
