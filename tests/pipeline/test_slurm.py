"""Run by `make test-slurm`, beside a real SLURM."""

import json
import os
import re
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from fluctop.pipeline.installation import studies
from tests.pipeline.project import Project

pytestmark = pytest.mark.slurm
CLUSTER = [
    *("--profile", "profiles/slurm", "--slurm-status-command", "squeue", "--slurm-keep-successful-logs"),
    *("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"),
]


def queue():
    lines = subprocess.check_output(["squeue", "-h", "-o", "%i %m %l"], text=True).splitlines()
    return {job: (memory, limit) for job, memory, limit in map(str.split, lines)}


def test_smoke_survives_a_cancelled_job_and_gives_the_local_numbers(tmp_path):
    local, project = Project(tmp_path / "local"), Project(tmp_path / "on the clüster")
    smoke = studies()["smoke"].read_text().replace("100_000", "4_000_000")  # long enough to be caught in mid-sweep
    for each in (local, project):
        (each.folder / "config.yaml").write_text(smoke)
    local.snakemake("results/smoke/summary.json", "--cores", "2")

    process = project.start(*CLUSTER)
    requests, kept = {}, {}
    try:
        while process.poll() is None:
            requests |= queue()
            if not kept and len(project.points("points/.spares")) >= 2:
                kept = {path.name: path.stat().st_ino for path in project.folder.glob("results/smoke/points/.spares/*")}
                subprocess.run(["scancel", *requests], check=True)
            time.sleep(0.02)
    finally:
        process.kill()
    output = process.communicate()[0]
    assert process.returncode == 0, output

    states = re.findall(r"JobState=(\w+)", Path(os.environ["SLURM_JOB_LOG"]).read_text())
    assert states == ["CANCELLED", "COMPLETED"], output  # twelve points in one group, and all else local
    assert list(requests.values()) == [("1000M", "12:00"), ("2000M", "24:00")]
    logs = project.folder / "results/smoke/logs/sample_point"
    assert kept and all("earlier_attempt" in (logs / name).with_suffix(".log").read_text() for name in kept)
    assert len({json.loads(path.read_bytes())["process"] for path in logs.iterdir()}) == 1  # so it compiled once
    assert project.table(study="smoke").equals(local.table(study="smoke"))
    assert project.summary("smoke")["scenarios"] == local.summary("smoke")["scenarios"]
    assert len(list(project.folder.glob("results/smoke/movies/*.mp4"))) == 4


def test_the_states_of_a_scan_on_a_lattice_give_the_local_numbers(tmp_path):
    config = {
        "name": "tiny",
        "model": {"rate": "n[0]*(1 - n[1])*exp(-J*around(n[0]))", "capacity": 1, "parameters": {"J": [0.2, 0.4]}},
        "lattice": {"kind": "square"},
        "sweep": [{"density": 0.5}],
        "precision": 0.02,
    }
    local, project = Project(tmp_path / "local"), Project(tmp_path / "cluster")
    for each in (local, project):
        (each.folder / "config.yaml").write_text(yaml.safe_dump(config))
    local.snakemake("results/tiny/scan.parquet", "--cores", "2")
    project.snakemake("results/tiny/scan.parquet", *CLUSTER)
    logs = list(project.folder.glob(".snakemake/slurm_logs/**/*.log"))
    assert any("measure_state" in path.read_text() for path in logs)
    assert project.table("scan").equals(local.table("scan"))
