import os
import shutil
import subprocess
import sys

import pytest

from fluctop import FluctopError, __version__
from fluctop.cli import init
from tests.pipeline.project import ROOT, Project

SOURCES = ("workflow", "profiles", "Snakefile", "config.yaml", "pyproject.toml", "README.md", "LICENSE")


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_project_runs_from_a_read_only_installation(tmp_path, source):
    checkout, site = tmp_path / "checkout", tmp_path / "site pâckages"
    checkout.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, checkout / name)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", checkout)
        (wanted,) = checkout.glob("dist/*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "All"],
        ):
            run("git", *step, cwd=checkout)
        wanted = f"git+{checkout.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        wanted,
    )
    shutil.rmtree(checkout)
    run("chmod", "-R", "a-w", site)
    environment, before = os.environ | {"PYTHONPATH": str(site)}, snapshot(site)
    try:
        assert run(site / "bin/fluctop", "--version", env=environment) == f"fluctop {__version__}\n"
        run(site / "bin/fluctop", "init", tmp_path / "project", "--study", "kls", env=environment)
        assert "Katz-Lebowitz-Spohn" in (tmp_path / "project/config.yaml").read_text()
        project = Project(tmp_path / "project")
        project.environment = environment
        assert str(site) in run(sys.executable, "-c", "import fluctop; print(fluctop.__file__)", env=environment)
        project.snakemake("results/tiny/figures/sweep.png", "--cores", "2")
        assert len(project.table()) == 3
        assert snapshot(site) == before  # root could write in spite of the permissions
    finally:
        run("chmod", "-R", "u+w", site)


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(FluctopError, match=r"config\.yaml: already there"):
        init(tmp_path, "smoke")
    with pytest.raises(FluctopError, match="Did you mean 'smoke'"):
        init(tmp_path / "new", "smok")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("config.yaml", "mine")]


@pytest.mark.parametrize(
    ("module", "heavy"), [("cli", "numpy"), ("pipeline.project", "numba pandas matplotlib scipy pyarrow")]
)
def test_starting_up_imports_nothing_heavy(module, heavy):
    loaded = run(sys.executable, "-c", f"import sys, fluctop.{module}; print(*sys.modules)").split()
    assert not set(heavy.split()) & set(loaded)
