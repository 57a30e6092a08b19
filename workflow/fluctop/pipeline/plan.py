"""The files of a study, and for each job its inputs and the settings that it uses."""

import glob
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fluctop.core.digest import digest
from fluctop.core.errors import FluctopError
from fluctop.fluctuations.protocol import Point
from fluctop.study.jobs import Job, direct_jobs, point_jobs, statics_job
from fluctop.study.schema import Study
from fluctop.study.sweep import expand

DIGEST_LENGTH = 12
MAX_FILES = 100_000
READING = {"kind", "axis", "identities", "topology", "select"}  # the keys of `data` that reading a file uses
PARTICLE_FOLDERS = {"sample_point": "points", "sample_statics": "statics", "simulate_scenario": "direct"}


@dataclass(frozen=True)
class Task:
    """Settings include those of the inputs, so a change anywhere upstream shows in them."""

    settings: dict[str, Any]
    inputs: list[str]


def _is_output(file: str) -> bool:
    return Path(file).resolve().is_relative_to(Path("results").resolve())


def _named(job: Job) -> str:
    return f"{job.label}_{job.digest[:DIGEST_LENGTH]}"


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.root = f"results/{study.name}"
        self.points: list[Point] = [] if study.data else expand(study.sweep)
        self.scenarios = {scenario.name: scenario for scenario in study.scenarios}

    @cached_property
    def particle_jobs(self) -> dict[str, dict[str, Any]]:
        """For each rule that runs particles, its jobs by the name of their file."""
        study = self.study
        densities = sorted({point.density for point in self.points}) if self.measures_force else []
        jobs: dict[str, list[Any]] = {
            "sample_point": point_jobs(study, self.points),
            "sample_statics": [statics_job(study, density) for density in densities],
            "simulate_scenario": [job for scenario in study.scenarios for job in direct_jobs(study, scenario)],
        }
        return {rule: {_named(job): job for job in listed} for rule, listed in jobs.items()}

    @property
    def measures_force(self) -> bool:
        return self.study.model.force == "measured"

    def particle_files(self, *rules: str) -> list[str]:
        rules = rules or tuple(PARTICLE_FOLDERS)
        return [
            f"{self.root}/{PARTICLE_FOLDERS[rule]}/{name}.parquet"
            for rule in rules
            for name in self.particle_jobs[rule]
        ]

    @cached_property
    def recordings(self) -> dict[str, str]:
        """The user's files, by the name of their cleaned copy."""
        data = self.study.data
        if data is None:
            return {}
        files = [f"{self.root}/example/run{run}.csv" for run in range(data.example.runs)] if data.example else []
        for pattern in data.files:
            path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (unlike Path's, it lets an unknown user pass)
            matches = [str(path)] if path.is_file() else glob.glob(str(path), recursive=True)  # noqa: PTH207
            found = [name for name in matches if Path(name).is_file() and (name == str(path) or not _is_output(name))]
            if not found:
                raise FluctopError(f"data.files: no file matches '{pattern}'. Paths start from {Path.cwd()}.")
            files += found
        if data.topology and not Path(data.topology).is_file():
            raise FluctopError(f"data.topology: there is no file '{data.topology}'. Paths start from {Path.cwd()}.")
        if len(files) > MAX_FILES:
            raise FluctopError(
                f"data.files: {len(files):,} files match, and the limit is {MAX_FILES:,}. Narrow the pattern."
            )
        distinct = sorted({Path(file).resolve(): file for file in sorted(files)}.values())
        return {
            f"{re.sub('[^A-Za-z0-9]+', '-', Path(file).stem)[:40]}_{digest(file)[:DIGEST_LENGTH]}": file
            for file in distinct
        }

    def check_figures(self) -> list[str]:
        return ["lag"] if self.study.data else ["locality", "equilibrium", "gaussianity"]

    def targets(self) -> list[str]:
        study = self.study
        pairs = [f"{scenario}.{fit}" for scenario in self.scenarios for fit in study.fits]
        figures = [
            "sweep",
            *self.check_figures(),
            *(f"{kind}.{fit}" for kind in ("entries", "transport") for fit in study.fits),
        ]
        files = [
            "summary.json",
            "fluctuations.parquet",
            "checks.parquet",
            *(f"transport/{fit}.parquet" for fit in study.fits),
        ]
        files += [
            f"figures/{name}.{suffix}"
            for name in figures + [f"evolution.{pair}" for pair in pairs]
            for suffix in ("png", "pdf")
        ]
        files += [f"movies/{pair}.mp4" for pair in pairs if study.movies]
        # What lies between is named too: Snakemake does not remake a missing file that no job asks for.
        return [f"{self.root}/{file}" for file in files] + self.task("write_summary").inputs + self.particle_files()

    def task(self, rule: str, **wildcards: str) -> Task:
        if rule in PARTICLE_FOLDERS:
            return Task(self.particle_jobs[rule][wildcards["name"]].settings, [])
        return getattr(self, f"_{rule}")(**wildcards)

    def _particles(self, rule: str) -> dict[str, Any]:
        return {"count": len(self.particle_jobs[rule]), "digest": digest(list(self.particle_jobs[rule]))}

    def _generate_example(self, run: str) -> Task:
        assert self.study.data
        data = self.study.data.model_dump(include={"example", "domain", "frame_interval", "length_scale"})
        return Task(data | {"seed": self.study.seed, "run": int(run)}, [])

    def _read_recording(self, name: str) -> Task:
        data, file = self.study.data, self.recordings[name]
        assert data
        inputs = [file, *filter(None, [data.topology])]
        if data.example:
            source: Any = self._generate_example(Path(file).stem.removeprefix("run")).settings
        else:
            source = [
                {"bytes": stat.st_size, "modified": stat.st_mtime_ns, "changed": stat.st_ctime_ns}
                for stat in (Path(path).stat() for path in inputs)
            ]
        reading = data.model_dump(include=READING) | {"columns": data.columns.model_dump(exclude_unset=True)}
        return Task({"file": file, "source": source, "reading": reading}, inputs)

    @cached_property
    def _fluctuations(self) -> Task:
        study = self.study
        if study.data:
            read = digest([self._read_recording(name).settings for name in self.recordings])
            settings = {
                "data": study.data.model_dump(),
                "recordings": read,
                "elements": study.lattice.elements,
                "force": study.model.force,
            }
            return Task(settings, [f"{self.root}/recordings/{name}.parquet" for name in self.recordings])
        settings = study.model_dump(include={"seed", "lattice", "sampling", "estimator", "plateau"})
        settings["model"] = study.model.model_dump(include={"rate", "capacity"})
        return Task(settings | {"points": self._particles("sample_point")}, self.particle_files("sample_point"))

    def _aggregate_fluctuations(self) -> Task:
        return self._fluctuations

    def _aggregate_statics(self) -> Task:
        settings = {"statics": self.study.statics.model_dump(), "densities": self._particles("sample_statics")}
        return Task(settings, self.particle_files("sample_statics"))

    def _fit_operator(self, fit: str) -> Task:
        settings = self.study.model.model_dump(include={"force", "mobility"}) | {
            "fit": fit,
            "fluctuations": self._fluctuations.settings,
        }
        inputs = [f"{self.root}/fluctuations.parquet"]
        if self.measures_force:
            settings["susceptibility"] = self._aggregate_statics().settings
            inputs.append(f"{self.root}/susceptibility.parquet")
        return Task(settings, inputs)

    def _evolve_scenario(self, scenario: str, fit: str) -> Task:
        direct = [_named(job) for job in direct_jobs(self.study, self.scenarios[scenario])]
        settings = {
            "scenario": self.scenarios[scenario].model_dump(by_alias=True),
            "operator": self._fit_operator(fit).settings,
            "direct": direct,
        }
        return Task(
            settings, [f"{self.root}/operator/{fit}.json", *(f"{self.root}/direct/{name}.parquet" for name in direct)]
        )

    def _plot(self, upstream: Any, *inputs: str) -> Task:
        return Task(
            {"plots": self.study.plots.model_dump(), "of": upstream}, [f"{self.root}/{file}" for file in inputs]
        )

    def _plot_checks(self) -> Task:
        return self._plot(self._fluctuations.settings, "checks.parquet")

    def _plot_operator(self, fit: str) -> Task:
        return self._plot(
            self._fit_operator(fit).settings, "fluctuations.parquet", f"operator/{fit}.json", f"transport/{fit}.parquet"
        )

    def _plot_evolution(self, scenario: str, fit: str) -> Task:
        return self._plot(self._evolve_scenario(scenario, fit).settings, f"evolution/{scenario}.{fit}.parquet")

    def _render_movie(self, scenario: str, fit: str) -> Task:
        return Task({"of": self._evolve_scenario(scenario, fit).settings}, self._plot_evolution(scenario, fit).inputs)

    def _plot_sweep(self) -> Task:
        pairs = [
            (scenario, "symmetric" if "symmetric" in self.study.fits else self.study.fits[0])
            for scenario in self.scenarios
        ]
        upstream = [self._fluctuations.settings, *(self._evolve_scenario(*pair).settings for pair in pairs)]
        return self._plot(
            upstream, "fluctuations.parquet", *(f"evolution/{scenario}.{fit}.parquet" for scenario, fit in pairs)
        )

    def _write_summary(self) -> Task:
        study = self.study
        files = [
            "fluctuations.parquet",
            *["susceptibility.parquet"] * self.measures_force,
            *(f"operator/{fit}.json" for fit in study.fits),
        ]
        files += [f"evolution/{scenario}.{fit}.parquet" for scenario in self.scenarios for fit in study.fits]
        unused = {"sweep", "plots", "movies"} | (
            {"sampling", "estimator", "plateau", "statics"} if study.data else {"data"}
        )
        settings = study.model_dump(by_alias=True, exclude=unused) | {"fluctuations": self._fluctuations.settings}
        if study.data:
            settings |= {
                "model": study.model.model_dump(include={"force", "mobility"}),
                "lattice": {"elements": study.lattice.elements},
            }
        return Task(settings, [f"{self.root}/{file}" for file in files])
