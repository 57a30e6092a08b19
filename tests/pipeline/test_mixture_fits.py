"""The operator of a mixture, through the real workflow."""

import runpy

import numpy as np
import pytest
from matplotlib.image import imread

import fluctop
from tests.pipeline.project import Project
from tests.pipeline.test_precision import run


@pytest.mark.long
def test_a_scan_of_a_mixture_gives_an_equation_for_each_value(tmp_path):
    """Every unlike pair changes places at the rate w, so D = w times the identity."""
    model = {"species": ["A", "B", "C"], "capacity": 1, "parameters": {"w": [1, 3]}}
    model["rate"] = {"A<>B": "w", "A<>C": "w", "B<>C": "w"}
    sweep = [{"density": {"A": [0.1, 0.4, 0.7], "B": [0.1, 0.4, 0.7]}}]
    project = Project(tmp_path)
    targets = ["summary.json", "figures/scan.png", "w=3/equation/symmetric.py", "w=3/figures/coefficients.png"]
    output, _ = run(project, {"model": model, "sweep": sweep, "precision": 0.005}, *targets)
    results = tmp_path / "results/tiny"
    assert "6 states, the diagonal of D from" in output
    assert all(imread(results / target).std() > 0.03 for target in targets if target.endswith("png"))

    table = fluctop.transport(fluctop.load_operator(results / "w=3/operator/symmetric.json"), {"A": 0.25, "C": 0.5})
    assert abs(table["diffusivity_A_A"][0] - 3) < 4 * table["diffusivity_A_A_se"][0]
    exported = runpy.run_path(results / "w=3/equation/symmetric.py")["diffusivity"]([0.25, 0.25])
    assert np.allclose(exported, 3 * np.eye(2), atol=0.03)
    assert exported[0, 0] == pytest.approx(table["diffusivity_A_A"][0])
