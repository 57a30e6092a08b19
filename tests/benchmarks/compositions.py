"""The fit over compositions. This is a section of `make accuracy`."""

import numpy as np

from tests.operator import known_mixtures as known

CASES = {
    "two species with rates 1 and 0.1": known.ALLOY,
    "two species that repel, with a measured force": known.REPELLING,
    "two species without vacancies": known.FULL,
    "two species without a capacity": known.GAS,
    "three species": known.THREE,
}


def composition_fits():
    """Known laws with noise of 0.4%, 15 seeds each: the entries of D at and between the states"""
    for name, law in CASES.items():
        found = [known.scores(law, law.operator(0.004, seed)) for seed in range(15)]
        scores, errors = map(np.array, zip(*found, strict=True))
        print(
            f"  {name}, {len(law.states)} states: z RMS {np.sqrt(np.mean(scores**2)):.2f}, "
            f"{np.mean(np.abs(scores) < 1.96):.1%} within the band, median error {np.median(errors):.2%}"
        )
