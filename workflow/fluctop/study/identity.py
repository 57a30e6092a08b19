"""All that determines each particle job, and nothing else. Its digest names the job's file and seeds it."""

from typing import Any

import numpy as np

from fluctop.formula.parse import parse
from fluctop.study.schema import Scenario, Study
from fluctop.study.sweep import Point, digest, normalised

# Raise this whenever the numbers that a seed gives change, so that stored points are not mixed with new ones.
SAMPLER_VERSION = 1
RUNS_PER_JOB = 16
WINDOW = 4  # elements simulated around a point

Job = dict[str, Any]


def _common(study: Study) -> Job:
    return {"sampler": SAMPLER_VERSION, "seed": study.seed, "rate": study.model.rate, "capacity": study.model.capacity}


def _rounded(value: Any) -> Any:
    return float(f"{value:.12g}") if isinstance(value, float) else value


def point_job(study: Study, point: Point) -> Job:
    sampling = study.sampling.model_dump(exclude=None if study.sampling.tolerance else {"tolerance", "tolerance_on"})
    if sampling.get("tolerance_on") == "plateau":
        sampling["lag"] = study.plateau.lag
    return (
        _common(study)
        | dict(study.lattice)
        | {key: _rounded(value) for key, value in sampling.items()}
        | point._asdict()
    )


def statics_job(study: Study, density: float) -> Job:
    equilibration = _rounded(study.sampling.equilibration * study.lattice.sites**2)
    return _common(study) | dict(study.statics) | {"equilibration": equilibration, "density": normalised(density)}


def direct_jobs(study: Study, scenario: Scenario) -> list[Job]:
    if scenario.direct is None:
        return []
    posed = scenario.model_dump(exclude={"name", "direct"}) | {"elements": scenario.elements or study.lattice.elements}
    parts = range(-(-scenario.direct.runs // RUNS_PER_JOB))
    return [_common(study) | posed | {"sites": scenario.direct.sites, "part": part} for part in parts]


def job_digest(job: Job) -> str:
    """Formulas count by their meaning, so spacing and `^` for `**` make no difference."""
    variables = {"rate": "n", "initial": "x", "left": "t", "right": "t"}
    return digest(job | {key: parse(job[key], name).digest for key, name in variables.items() if job.get(key)})


def job_generator(job: Job) -> np.random.Generator:
    return np.random.default_rng(int(job_digest(job), 16))
