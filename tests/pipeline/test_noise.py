"""The fluctuating equation through the real workflow."""

import pandas as pd
import pytest

from tests.pipeline.project import measured

WAVE = {"name": "wave", "boundary": "periodic", "initial": "7 + 2*sin(2*pi*x)", "end_time": 0.03}
SHEET = {"name": "sheet", "boundary": ["dirichlet", "periodic"], "elements": 5, "initial": "6 + x", "end_time": 0.01}


@pytest.mark.long
def test_more_runs_add_only_the_new_ones(tmp_path):
    def scenarios(runs):
        wave = WAVE | {"noise": {"sites": 500, "runs": runs}, "validate": {"sites": 100, "runs": 32}}
        return [wave, SHEET | {"noise": {"sites": [40, 20], "runs": 2}}]

    def dates():
        files = [*tmp_path.glob("results/tiny/ensembles/parts/*"), *tmp_path.glob("results/tiny/evolution/*")]
        return {path.name: path.stat().st_mtime_ns for path in files}

    project = measured(tmp_path, scenarios=scenarios(20))
    figures = [f"results/tiny/figures/ensemble.{name}.symmetric.png" for name in ("wave", "sheet")]
    assert "20 noisy runs of 500 sites" in project.snakemake("results/tiny/summary.json", *figures, "--cores", "1")
    few, before = project.table("ensembles/wave.symmetric"), dates()
    assert list(few) == ["run", "time", "x", "density"] and len(few) == 20 * 101 * 8
    assert list(project.table("ensembles/sheet.symmetric")) == ["run", "time", "x", "y", "density"]

    config = tmp_path / "config.yaml"
    config.write_text(config.read_text().replace("runs: 20", "runs: 40"))
    project.summarise(cores=1)
    many = project.table("ensembles/wave.symmetric")
    assert [name for name, date in dates().items() if before.get(name) != date] == ["wave.symmetric.2.parquet"]
    pd.testing.assert_frame_equal(many[: len(few)], few)
    assert many.query("time == 0 and x == 0")["density"].nunique() == 40
    spread = many.groupby(["time", "x"])["density"].std().to_numpy()
    assert project.table("ensembles/spread/wave.symmetric")["spread"].to_numpy() == pytest.approx(spread)
    noise = project.summary()["scenarios"]["wave"]["symmetric"]["noise"]
    assert noise["mass_drift"] < 1e-13 and abs(noise["variance_ratio"] - 1) < 3 * noise["variance_ratio_se"] < 0.2
