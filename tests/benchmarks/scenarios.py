"""Potentials, elements of order 2 and the diffusion couple: parts of `make accuracy`."""

import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import yaml
from scipy.special import expit

from fluctop import evolve, load_operator
from fluctop.pipeline.installation import studies
from tests import models
from tests.continuum.test_evolution import heat
from tests.continuum.test_potential import barometric_miss, zero_range_density
from tests.continuum.test_refinement import paper_error, quadratic_errors, relative_error, stepped, wave
from tests.pipeline.project import ROOT, Project
from tests.pipeline.test_boxes import uphill_share


def _measured(config):
    """The operator of a study."""
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder))
        (project.folder / "config.yaml").write_text(yaml.safe_dump({"name": "tiny"} | config))
        project.summarise()
        return load_operator(project.folder / "results/tiny/operator/symmetric.json")


def potentials():
    """measured operators in the well 8 (x - 1/2)² and on a ring with the field 5, on 40 elements"""
    gases = (
        (models.EXCLUSION, [0.1, 0.25, 0.4, 0.55, 0.7], 0.4, expit, 0.24),
        (models.PAPER, [2, 4, 6, 8, 10], 6, zero_range_density, models.paper_mobility(6)),
    )
    for model, densities, mean, density_of, mobility in gases:
        for force in ("exact", "measured"):
            rates = {"rate": model.rate, "capacity": model.capacity, "force": force}
            operator = _measured({"model": rates, "sweep": [{"density": densities}], "precision": 0.002})
            ring = evolve(operator, mean, "periodic", 0.1, potential="-5*x").attrs
            ratio, error = (ring[key] / (5 * mobility) for key in ("current", "current_se"))
            print(f"  {model.rate}, {force} force: {barometric_miss(operator, density_of, mean):.3%}", end=" ")
            print(f"from the barometric law; current/(5 m) = {ratio:.5f} ± {error:.5f}")


def second_order():
    """order: 2 against exact solutions, and the estimated mesh error over the real one; run `paper` first"""
    errors = np.array([quadratic_errors(elements) for elements in (10, 20, 40, 80)])
    for name, each in zip(("in L2", "at the nodes"), errors.T, strict=True):
        print(f"  10 to 80 elements, {name}:", *(f"{error:.1e}" for error in each), end="; orders ")
        print(*np.log2(each[:-1] / each[1:]).round(2))
    operators = {"exact entries": models.paper_operator(noise=1e-9)}
    if (stored := ROOT / "results/paper/operator/symmetric.json").exists():
        operators["the paper's study"] = load_operator(stored)
    for name, operator in operators.items():
        for order in (1, 2):
            real, estimate = paper_error(operator, order=order)
            print(
                f"  {name}, order {order}: {100 * real:.2g}% from the true solution; mesh_error {100 * estimate:.2g}%"
            )
    warnings.simplefilter("ignore")
    meshes = [(1, 7), (1, 20), (1, 80), (2, 10), (2, 27), (2, 48), (3, 5), (3, 9)]
    for order in (1, 2):
        ratios = []
        for dimension, elements in meshes:
            initial = "5 + 3*" + "*".join(f"cos(2*pi*{name})" for name in "xyz"[:dimension])
            table = evolve(heat(), initial, "periodic", 0.01, elements=elements, order=order)
            ratios.append(table.attrs["mesh_error"] / relative_error(table, wave))
        print(f"  order {order}, waves on (dimension, elements) {meshes}:", *np.round(ratios, 2))
        for shape, sizes in {
            "a line": (10, 40, 41),
            "a rectangle": ([10, 10], [40, 4], [41, 4]),
            "a box": ([5, 4, 4], [13, 4, 4]),
        }.items():
            cases = product((0, 0.283, 0.37, 0.5), sizes, [order], (0.01, 0.1))
            ratios = [stepped(*case) for case in cases]
            print(f"  order {order}, {len(ratios)} steps on {shape}: {min(ratios):.2f} to {max(ratios):.2f}")


def darken():
    """the diffusion couple against its direct simulation"""
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder))
        (project.folder / "config.yaml").write_bytes(studies()["darken"].read_bytes())
        project.snakemake("results/darken/summary.json", "--cores", "2")
        summary = project.summary("darken")
        table = project.table("evolution/couple.symmetric", "darken")
    result = summary["scenarios"]["couple"]["symmetric"]
    check = result["validation"]
    print(f"  A spreads from {table['density_A'].min():.3f} to {table['density_A'].max():.3f}", end="; ")
    print(f"{uphill_share(table):.0%} of its flow is uphill; mass drift {result['mass_drift']:.0e}")
    print(f"  z RMS {check['z_rms']:.2f}, {check['species']}; warnings: {summary['warnings']}")
