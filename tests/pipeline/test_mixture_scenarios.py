"""Scenarios of a mixture, through the real workflow."""

import imageio_ffmpeg
import numpy as np
import pytest
from matplotlib.image import imread

from tests.pipeline.project import Project
from tests.pipeline.test_precision import run

COUPLE = {"name": "couple", "boundary": "noflux", "end_time": 0.05, "elements": 6, "order": 2}
COUPLE["initial"] = {"A": "0.3 + 0.1*cos(pi*x)", "B": "0.25 - 0.1*cos(2*pi*x)"}
SHEET = {"name": "sheet", "boundary": "periodic", "end_time": 0.02, "elements": 8, "potential": {"A": "-2*x"}}
SHEET["initial"] = {"A": "0.3", "B": "0.3 + 0.04*cos(2*pi*x)*cos(2*pi*y)"}


@pytest.mark.long
def test_scenarios_of_a_mixture_give_tables_figures_and_a_movie(tmp_path):
    """Every unlike pair changes places at rate 1, so D is the identity and m = χ."""
    model = {"species": ["A", "B", "C"], "capacity": 1, "rate": {"A<>B": "1", "A<>C": "1", "B<>C": "1"}}
    sweep = [{"density": {"A": [0.1, 0.3, 0.45], "B": [0.1, 0.3, 0.45]}}]
    figures = [f"figures/evolution.{name}.symmetric.png" for name in ("couple", "sheet")]
    movie = "movies/couple.symmetric.mp4"
    project = Project(tmp_path)
    config = {"model": model, "sweep": sweep, "precision": 0.005, "scenarios": [COUPLE, SHEET]}
    output, _ = run(project, config, "summary.json", *figures, movie)

    couple = project.table("evolution/couple.symmetric")
    exact = 0.3 + 0.1 * np.cos(np.pi * couple["x"]) * np.exp(-(np.pi**2) * couple["time"])
    assert np.abs(couple["density_A"] - exact).max() < 3e-4
    summary = project.summary()
    sheet = summary["scenarios"]["sheet"]["symmetric"]
    for species, current in {"A": 0.42, "B": -0.18, "C": -0.24}.items():
        assert abs(sheet[f"current_{species}_x"] - current) < 4 * sheet[f"current_{species}_x_se"] + 1e-5 < 0.01
    assert summary["warnings"] == [] and sheet["mass_drift"] < 1e-12 and "mean current_A_x at the end" in output
    assert all(imread(tmp_path / "results/tiny" / figure).std() > 0.03 for figure in figures)
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "results/tiny" / movie)[0] == 101
