"""What the tests of faulty recordings share: a clean walk, and the two outcomes that are allowed."""

import numpy as np
import pytest

from fluctop.recordings.recording import Positions
from tests.recordings import writers
from tests.recordings.writers import BOX, walk

WALK = walk(1, 200, 150)
RING = {"periodic": True, "domain": [0, BOX]}
EXCLUSION = {"force": "-log(rho/(1 - rho))", "kind": "occupations", "periodic": True}
TIMED = {"dump": writers.dump, "gro": writers.gro, "extxyz": writers.extxyz, "gsd": writers.gsd, "h5md": writers.h5md}
TIMED["xtc"] = writers.binary


def recorded(x, identities=True):
    frame, particle = np.indices(x.shape[:2]).reshape(2, -1)
    return [Positions(frame, x[:, :, 0].ravel() % BOX, particle if identities else None)]


def saved(folder, table, name="tracks.csv"):
    table.to_csv(folder / name, index=False, float_format="%.5f")
    return folder / name


def assert_right(found, diffusivity=0.1, warnings=0):
    """The collective D within its errors, and that of single particles, which is far more precise, within 2.5%."""
    notes = found.notes
    assert abs(notes["diffusivity"] - diffusivity) < 3 * notes["diffusivity_se"] < 0.3 * diffusivity
    assert notes.get("self_diffusivity", diffusivity) == pytest.approx(diffusivity, rel=0.025)
    assert len(found.warnings) == warnings, found.warnings
    assert found.coefficients["reliable"].all()


def assert_doubted(found, *phrases):
    assert not found.coefficients["reliable"].any()
    for phrase in phrases:
        assert any(phrase in warning for warning in found.warnings), found.warnings
    assert phrases[0] in found.coefficients["doubt"][0]
