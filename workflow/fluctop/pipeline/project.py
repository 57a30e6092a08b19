"""The one object that the Snakefile and its rules talk to."""

import json
import sys
import threading
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from fluctop.core import interrupt
from fluctop.core.errors import FluctopError
from fluctop.core.storage import UNFINISHED
from fluctop.pipeline import cost
from fluctop.pipeline.drawers import draw
from fluctop.pipeline.installation import project_files
from fluctop.pipeline.logs import write_log
from fluctop.pipeline.plan import PARTICLE_FOLDERS, Plan, Task
from fluctop.pipeline.preflight import check_study, model_warnings
from fluctop.pipeline.receipts import Receipts
from fluctop.pipeline.terminal import Concise
from fluctop.pipeline.tuning import tune
from fluctop.study.load import load_study, read_config

BASE_MEMORY_MB = 1000
MODULES = {  # where each rule's work is; the rules that draw have processes of their own
    **dict.fromkeys(PARTICLE_FOLDERS, "particle_jobs"),
    **dict.fromkeys(
        ("generate_example", "read_recording", "aggregate_fluctuations", "aggregate_statics"), "measurement_jobs"
    ),
    **dict.fromkeys(("fit_operator", "evolve_scenario", "write_summary"), "operator_jobs"),
}
_importing = threading.Lock()  # threads that import the same packages at once can see them half loaded


class Project:
    def __init__(self, workflow: Any, overrides: Mapping[str, Any]) -> None:
        """`overrides` is Snakemake's `config`: what --configfile and --config lay over config.yaml."""
        from snakemake.logging import logger

        self._logger, self._terminal, self._failures = logger, Concise(), list[str]()
        self._workflow, self._on_node, self._summarised = workflow, not workflow.is_main_process, False
        self._tuned = False
        try:
            base = Path("config.yaml") if Path("config.yaml").exists() else Path(workflow.basedir, "config.yaml")
            for overlay in workflow.overwrite_configfiles:
                read_config(Path(overlay))  # for the faults that Snakemake's own reader lets pass
            self.plan = Plan(load_study(read_config(base), overrides))
            if not self._on_node:
                check_study(self.plan.study, self.plan.points)
            self.targets = self.plan.targets()
        except FluctopError as error:
            sys.exit(f"Error in the config:\n{error}")
        self.root, self._receipts = self.plan.root, Receipts(self.plan.root)
        if not (workflow.output_settings.dryrun or workflow.output_settings.verbose):
            self._terminal.install(logger)
        if not self._on_node:
            for warning in model_warnings(self.plan.study, self.plan.points):
                logger.warning(f"Warning: {warning}")

    @staticmethod
    def rules(name: str) -> str:
        return str(project_files() / "workflow" / "rules" / f"{name}.smk")

    def inputs(self, rule: str) -> Callable[[Any], list[str]]:
        def of(wildcards: Any) -> list[str]:
            self._tune()
            task, name = self._task(rule, wildcards), _job_name(rule, wildcards)
            # Snakemake would read braces as wildcards. The receipt watches the user's files anyway.
            named = [file for file in task.inputs if "{" not in file]
            if self._on_node or rule in PARTICLE_FOLDERS:
                return named
            if _only_reporting() and not self._receipts.is_current(name, task.settings):
                sys.exit(f"Error: {self.root}/ is not up to date with the config. Run snakemake, and then --report.")
            return named + self._receipts.extra_inputs(name, task.settings)

        return of

    def _tune(self) -> None:
        if not self._tuned:
            self._tuned = True
            densest = {
                PARTICLE_FOLDERS[rule]: [*jobs.values()][-1] for rule, jobs in self.plan.particle_jobs.items() if jobs
            }
            tune(self._workflow, {group: cost.group_size(cost.seconds(job)) for group, job in densest.items()})

    def settings(self, rule: str) -> Callable[[Any], str]:
        return lambda wildcards: json.dumps(self._task(rule, wildcards).settings, sort_keys=True)

    def _task(self, rule: str, wildcards: Any) -> Task:
        try:
            return self.plan.task(rule, **dict(wildcards.items()))
        except KeyError as error:
            sys.exit(
                f"Error: the config has nothing named {error}. Check the target, or if the config changed, run again."
            )

    def memory(self, rule: str) -> Callable[..., int]:
        """Megabytes: the libraries, the plan of the sweep, and the data that the job holds."""

        def of(wildcards: Any, attempt: int) -> int:
            held = (
                0 if rule in PARTICLE_FOLDERS else max(map(_megabytes, self._task(rule, wildcards).inputs), default=0)
            )
            return (BASE_MEMORY_MB + len(self.plan.points) // 50 + 6 * held) * attempt

        return of

    def runtime(self, rule: str) -> Callable[..., int]:
        def of(wildcards: Any, attempt: int) -> int:
            task = self._task(rule, wildcards)
            work = (
                cost.seconds(self.plan.particle_jobs[rule][wildcards.name])
                if rule in PARTICLE_FOLDERS
                else 100 + sum(map(_megabytes, task.inputs))
            )
            return cost.minutes(work, attempt)

        return of

    def run(self, rule: str, wildcards: Any, output: Any, log: Any) -> None:
        task, outputs, name = self._task(rule, wildcards), list(map(Path, output)), _job_name(rule, wildcards)
        try:
            with _importing:
                jobs = import_module(f"fluctop.pipeline.{MODULES[rule]}") if rule in MODULES else None
            began, cpu = time.time(), time.thread_time()
            if jobs and rule in PARTICLE_FOLDERS:
                if not jobs.run_particles(
                    rule, self.plan.particle_jobs[rule][wildcards.name], outputs[0], keep_spare=self._on_node
                ):
                    write_log(Path(log[0]), kept_from_an_earlier_attempt=True)
                    return
            else:
                self._receipts.withdraw(name)
                if jobs and not self._on_node:
                    self._retire_summary()
                if jobs:
                    getattr(jobs, rule)(self.plan, task, outputs)
                else:
                    cpu -= draw({"rule": rule, "outputs": list(map(str, outputs)), **vars(task)})
                self._receipts.issue(name, task.settings, outputs)
                self._summarised |= rule == "write_summary"
        except FluctopError as error:
            write_log(Path(log[0]), error=str(error))
            self._failures.append(str(error))
            self._terminal.explained = not self._on_node
            raise
        write_log(Path(log[0]), began=began, seconds=time.time() - began, cpu_seconds=time.thread_time() - cpu)

    def _retire_summary(self) -> None:
        """Should this run fail or stop short, no summary of other settings may stay beside its tables."""
        if not self._receipts.is_current("write_summary", self.plan.task("write_summary").settings):
            Path(self.root, "summary.json").unlink(missing_ok=True)

    def started(self) -> None:
        interrupt.listen()
        sys.setswitchinterval(2e-4)  # a kernel that returns should not wait long for the scheduler to yield

    def succeeded(self) -> None:
        if self._summarised:
            from fluctop.pipeline.summary import as_text

            self._logger.info(as_text(json.loads(Path(self.root, "summary.json").read_bytes()), self.root))

    def failed(self) -> None:
        for message in list(dict.fromkeys(self._failures))[:5]:
            print(f"Error: {message}", file=sys.stderr)

    def old_points(self, log: Any, prune: bool) -> None:
        """List, or delete, the particle files that the config does not use, and what killed jobs left unfinished."""
        current = {Path(file) for file in self.plan.particle_files()}
        old = [path for folder in PARTICLE_FOLDERS.values() for path in Path(self.root, folder).glob("*.parquet")]
        old = sorted(path for path in old if path not in current)
        old += [path for path in Path(self.root).rglob(f"{UNFINISHED}*") if path.stat().st_mtime < time.time() - 3600]
        for path in old:
            print(path)
            if prune:
                path.unlink()
        write_log(Path(log[0]), files=list(map(str, old)))
        self._logger.info(
            f"{len(old)} old files {'deleted' if prune else 'found; `snakemake --cores 1 prune_points` deletes them'}."
        )


def _only_reporting() -> bool:
    options = {argument.split("=")[0] for argument in sys.argv}
    return "--report" in options and "--report-after-run" not in options


def _job_name(rule: str, wildcards: Any) -> str:
    return ".".join([rule, *(value for _, value in sorted(wildcards.items()))])


def _megabytes(file: str) -> int:
    return Path(file).stat().st_size // 2**20 if Path(file).exists() else 0
