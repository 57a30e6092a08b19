"""Evolution in two and three dimensions: parts of `make bench` and `make accuracy`."""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from fluctop import evolve
from tests import models
from tests.benchmarks.kernels import timed
from tests.continuum.test_boxes import largest_error, paraboloid, porous
from tests.pipeline.project import Project
from tests.pipeline.test_boxes import GAS

WAVES = {2: "7 - 2.5*cos(2*pi*x)*cos(2*pi*y)", 3: "7 - 2.5*cos(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)"}


def scenario(dimension, elements):
    return {"name": "box", "boundary": "periodic", "initial": WAVES[dimension], "end_time": 0.005, "elements": elements}


def box_scaling():
    """the paper's operator on periodic meshes, each with ten times the last's nodes; band and reference included"""
    operator = models.paper_operator()
    for dimension, meshes in ((2, (40, 128, 405)), (3, (15, 32))):
        last = None
        for elements in meshes:
            keys = {key: value for key, value in scenario(dimension, elements).items() if key != "name"}
            drift, seconds = timed(lambda keys=keys: evolve(operator, **keys).attrs["mass_drift"])
            ratio = f", {seconds / last:.1f} times the last" if last else ""
            print(f"  {elements}^{dimension} elements: {seconds:.1f} s{ratio}; mass drift {drift:.0e}", flush=True)
            last = seconds


def box_orders():
    """the largest error against an exact solution with D = ρ and moving Dirichlet values"""
    for dimension, meshes in ((2, (8, 16, 32, 64)), (3, (6, 12, 24))):
        exact, ends = paraboloid(dimension)
        initial = {2: lambda x, y, f=ends: f(0, x, y), 3: lambda x, y, z, f=ends: f(0, x, y, z)}[dimension]
        tables = (evolve(porous(), initial, "dirichlet", 0.04, elements=n, left=ends, right=ends) for n in meshes)
        errors = np.array([largest_error(table, exact) for table in tables])
        print(f"  {dimension} dimensions, {meshes} elements:", *(f"{error:.1e}" for error in errors), end="; orders ")
        print(*np.log2(errors[:-1] / errors[1:]).round(2))


def box_gas():
    """an attracting gas on the square lattice against its direct simulation, on three seeds"""
    for seed in (1, 2, 3):
        with tempfile.TemporaryDirectory() as folder:
            project = Project(Path(folder))
            (project.folder / "config.yaml").write_text(yaml.safe_dump(GAS | {"seed": seed}))
            project.summarise()
            check = project.summary()["scenarios"]["drop"]["symmetric"]["validation"]
            print(f"  seed {seed}: z RMS {check['z_rms']:.2f} at the nodes, {check['block_z_rms']:.2f} over blocks")
