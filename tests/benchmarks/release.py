"""This code beside an earlier commit, each with its own Snakefile, profile and study."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.pipeline.project import ROOT

FORMAT_1 = "17d2114"
PAIRS = 3  # alternating runs; the ratio of one pair follows the load on the machine
LIGHT = "sampling={realizations: 64, equilibration: 0}"
CASES = {
    "paper": [],
    "unconstrained": ["results/unconstrained/fluctuations.parquet", "--config", LIGHT],
}


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(source, study):
    """The wall time and the processor time of a study in a new folder."""
    environment = os.environ | {"PYTHONPATH": str(source / "workflow")}
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments):
            subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)

        python("-m", "compileall", "-q", str(source / "workflow/fluctop"))
        python("-c", f"from fluctop.cli import main; main(['init', '.', '--study', '{study}'])")
        began, spent = time.monotonic(), processor_seconds()
        python("-m", "snakemake", "--cores", "2", *CASES[study])
        return time.monotonic() - began, processor_seconds() - spent


@contextmanager
def checked_out(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", f"{folder}/workflow/fluctop"], check=True)
        yield Path(folder)


def release():
    """the paper's study, and 6,111 points with next to no work, on two cores beside format 1; needs git's history"""
    with checked_out(FORMAT_1) as old:
        for study in CASES:
            pairs = np.array([[run(source, study) for source in (old, ROOT)] for _ in range(PAIRS)])
            for name, (then, now) in zip(("wall", "processor"), pairs.T, strict=True):
                print(
                    f"  {study}, {name} time: {np.median(then):.1f} s then, {np.median(now):.1f} s now: "
                    f"{np.median(now / then):.2f} times, the median of {np.round(now / then, 2)}"
                )
