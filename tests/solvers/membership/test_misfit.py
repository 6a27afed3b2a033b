import numpy as np
import pytest
from scipy.stats import chi2, chisquare

from evenhand.solvers.membership.misfit import excess_chi_square, misfit_widening


def test_the_excess_is_pearsons_statistic_beyond_its_critical_value():
    seen, expected = np.array([90.0, 30, 40, 40]), np.full(4, 50.0)
    excess = excess_chi_square(np.arange(4), seen - expected, expected - 3**2, 3)
    assert excess == pytest.approx(chisquare(seen, expected).statistic - chi2.ppf(0.99, 4))
    assert excess_chi_square(np.arange(4), (seen - expected) / 4, expected, 3) == 0


def test_a_misfit_of_eight_standard_errors_adds_two_in_quadrature():
    assert [misfit_widening(0), misfit_widening(64)] == pytest.approx([1, 5**0.5])
