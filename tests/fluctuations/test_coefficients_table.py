import numpy as np

from fluctop.fluctuations.coefficients import at_swept_density


def facilitated(rho):
    return (1 - rho) * (2 * rho - 1) / rho


def test_a_mobility_is_moved_to_the_density_of_its_row():
    """Left where it was measured, each is off by over 3%, beside a χ of the row's own density."""
    swept = np.array([0.55, 0.85, 0.9, 0.95])
    measured = swept + np.array([-0.004, 0.011, -0.005, 0.003])
    for rows in (slice(None), slice(1, 2)):
        found = facilitated(measured[rows])
        values, errors = at_swept_density(found, 0.001 * found, measured[rows], swept[rows], 1)
        assert np.all(np.abs(values - facilitated(swept[rows])) < 3 * errors)
        assert np.all(np.abs(found / facilitated(swept[rows]) - 1) > 0.03)
