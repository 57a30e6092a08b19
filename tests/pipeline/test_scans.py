import json

import numpy as np
import pytest
from matplotlib.image import imread

from fluctop.plots.scan import scan
from tests.pipeline.project import SUMMARY, Project, measured


def test_a_scan_reuses_the_points_of_the_formula_written_with_numbers(tmp_path):
    """The stored points are those of n[0]**2 / 2, and F = -c log ρ has χ = ρ/c."""
    model = {"rate": "n[0]**a / 2", "force": "-c*log(rho)", "parameters": {"a": 2, "c": [2, 0.5]}}
    project = measured(tmp_path, model=model, fits=[])
    before = project.points()
    output = project.snakemake(SUMMARY, "--cores", "2")
    assert project.points() == before and "c = 0.5: 3 states" in output
    table = project.table("scan")
    assert table[["c", "density"]].to_numpy().tolist() == [[c, rho] for c in (0.5, 2) for rho in (4, 7, 10)]
    assert table["susceptibility"].to_numpy() == pytest.approx(table["density"] / table["c"], rel=1e-8)
    assert table["diffusivity"].to_numpy() == pytest.approx(table["mobility"] / table["susceptibility"])
    assert table[3:].drop(columns="c").reset_index(drop=True).equals(project.table("c=2/coefficients"))
    assert [study["folder"] for study in project.summary()["scan"]] == ["c=0.5", "c=2"]


@pytest.mark.long
def test_adding_a_value_runs_only_its_jobs_and_each_has_its_diffusivity(tmp_path):
    """Walkers that jump each way at the rate k have D = k."""
    project = Project(tmp_path)

    def change(k):
        model = {"rate": "k*n[0]", "parameters": {"k": k}}
        project.configure(model=model, sampling={"realizations": 400_000}, estimator="jumps", plots={"dpi": 50})
        return project.summarise()

    assert len(change(1)) == 3
    assert len(change([1, 3])) == 3
    dates = {path: path.stat().st_mtime_ns for path in tmp_path.glob("results/tiny/k=*/**/*.*")}
    assert len(change({"from": 1, "to": 3, "step": 1})) == 3
    assert len(dates) > 10 and dates == {path: path.stat().st_mtime_ns for path in dates}

    table = project.table("scan")
    z = (table["diffusivity"] - table["k"]) / table["diffusivity_se"]
    assert len(table) == 9 and table["reliable"].all() and z.abs().max() < 4
    assert (table["diffusivity_se"] < 0.005 * table["k"]).all()
    assert json.loads((tmp_path / "results/tiny/k=2/operator/symmetric.json").read_text())["rate"] == "2*n[0]"

    figures = ["results/tiny/figures/scan.png", "results/tiny/k=2/figures/sweep.png"]
    project.snakemake(*figures, "--cores", "1")
    assert all(imread(tmp_path / figure).std() > 0.03 for figure in figures)
    project.snakemake(SUMMARY, *figures, "--report", "report.html")
    assert "k=2" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("count", [2, 40])
def test_doubted_states_are_open_symbols_off_the_line(count):
    density = np.tile([0.2, 0.5, 0.8], count)
    table = {"J": np.repeat(np.arange(count), 3), "density": density, "reliable": np.arange(3 * count) != 1}
    for name in ("mobility", "susceptibility", "diffusivity"):
        table |= {name: density + table["J"], f"{name}_se": 0.01 * density}
    figure = scan(table, ["J"])
    line, doubted = (bars[0] for bars in figure.axes[2].containers[:2])
    assert np.isnan(line.get_ydata().astype(float)).tolist() == [False, True, False]
    assert (doubted.get_xydata().tolist(), doubted.get_markerfacecolor()) == ([[0.5, 0.5]], "white")
    assert figure.legends[0].get_texts()[-1].get_text() == "doubted"
