"""The shipped studies through the real workflow, each against an answer found by another route."""

import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd

from fluctop.pipeline.installation import studies
from tests import mixtures as mixed
from tests import models as exact
from tests.benchmarks.states import compared
from tests.pipeline.project import ROOT
from tests.variational import Ising, variational_diffusivity

CHAINS = ("random-walk", "exclusion", "inclusion", "kls", "bertini-toninelli", "arrhenius", "arrhenius-long")
# The mean of 600 direct simulations, from github.com/celiareina/Stat-PINNs.
PUBLISHED_AMPLITUDES = {0.18: 0.2433, 0.36: 0.1837, 0.72: 0.1070, 1.08: 0.0602, 1.44: 0.0355}


def run(study, figures=True, **config):
    """Run a study, and return its summary and a reader of its tables."""
    name, began = config.get("name", study), time.monotonic()
    folder = ROOT / "results" / name
    command = [sys.executable, "-m", "snakemake", *[f"results/{name}/summary.json"] * (not figures)]
    command += ["--cores", "all", "--configfile", studies()[study]]
    command += ["--config", *(f"{key}={value}" for key, value in config.items())] * bool(config)
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(f"  {name} ({time.monotonic() - began:.0f} s)")
    for path in sorted(folder.glob("*=*/summary.json")) or [folder / "summary.json"]:
        _report(json.loads(path.read_bytes()))
    return json.loads((folder / "summary.json").read_bytes()), lambda table: pd.read_parquet(
        folder / f"{table}.parquet"
    )


def _report(summary):
    for scenario, fits in summary["scenarios"].items():
        for fit, result in fits.items():
            error = "none" if result["error"] is None else f"{100 * result['error']:.2g}%"
            direct = f", z RMS {result['validation']['z_rms']:.2f} from direct runs" if "validation" in result else ""
            print(f"    {scenario}, {fit}: error {error}, mass drift {result['mass_drift']:.1e}{direct}")
    for warning in summary["warnings"]:
        print(f"    warning: {warning[:200]}", flush=True)


def worst(values, truth):
    return f"{100 * np.max(np.abs(values / truth - 1)):.2g}%"


def at(table, density):
    return table[np.isclose(table["density"], density)].iloc[0]


def models():
    """the studies on chains; fitted curves but for the outer tenths of the range"""
    solved = {
        "random-walk": lambda rho: (rho, rho),
        "exclusion": lambda rho: (rho * (1 - rho),) * 2,
        "inclusion": lambda rho: (rho * (2 + rho), rho * (2 + rho) / 2),
        "kls": exact.kls_exact,
    }
    for study, truth in solved.items():
        table = run(study)[1]("transport/symmetric")[12:-12]
        mobility, chi = truth(table["density"])
        print(f"    m within {worst(table['mobility'], mobility)}, D {worst(table['diffusivity'], mobility / chi)}")
    truth = variational_diffusivity(lambda n: n[0] * (1 - n[1]) * (1 - n[-1] * n[2]), 1, 9)
    print("   ", compared(at(run("bertini-toninelli")[1]("coefficients"), 0.5), "diffusivity", truth))

    read = run("arrhenius")[1]
    row, ising = at(read("coefficients"), 0.5), Ising([1.1, 1.1], 0.5)
    truth = ising.mobility("n[0]*(1 - n[1])*exp(-1.1*(n[-2] + n[-1] + n[2]))") / ising.susceptibility
    print("   ", compared(row, "susceptibility", ising.susceptibility), ";", compared(row, "diffusivity", truth))
    table = read("evolution/triangle.symmetric")
    amplitude = (2 * table["density"] * np.cos(2 * np.pi * table["x"])).groupby(table["time"]).mean()
    gaps = (np.interp(time, amplitude.index, amplitude) - value for time, value in PUBLISHED_AMPLITUDES.items())
    print("    amplitude less the published one:", *(f"{gap:+.4f}" for gap in gaps))
    row = at(run("arrhenius-long")[1]("coefficients"), 0.5)
    print("   ", compared(row, "susceptibility", 0.496, 0.002), ";", compared(row, "diffusivity", 0.187, 0.004))


def seeds():
    """the warnings of the studies on chains, on seeds 2 to 5"""
    for seed in range(2, 6):
        for study in CHAINS:
            run(study, figures=False, name=f"{study}-{seed}", seed=seed)


def lattice_studies():
    """the studies in two and three dimensions"""
    table = run("ising")[1]("scan")
    for coupling, chi in {0.4: 0.391772, 0.8: 0.714843, 1.2: 1.811}.items():
        print(f"    J = {coupling}:", compared(at(table[table["J"] == coupling], 0.5), "susceptibility", chi))
    print("   ", compared(at(run("kob-andersen")[1]("coefficients"), 0.5), "mobility", 0.1836, 0.003))
    table = run("vacancy")[1]("coefficients")
    print(f"    D within {worst(table['diffusivity'], 2)};", compared(table.iloc[-1], "correlation_factor", 0.781451))
    run("intercalation")


def mixture_studies():
    """the sum rule over the whole sweep of alloy, and the couple darken"""
    table = run("alloy")[1]("coefficients")
    scores = np.array([mixed.sum_rule_scores(row, (1, 0.1)) for row in table.to_dict("records")])
    print(
        f"    {scores.size} z-scores of the sum rule: RMS {exact.rms(scores):.2f}, largest {np.abs(scores).max():.1f}"
    )
    run("darken")
