"""Settings of Snakemake that no profile can express. It installs them after parsing, so they are changed later,
while it builds the DAG."""

from collections.abc import Mapping
from typing import Any


def tune(workflow: Any, group_sizes: Mapping[str, int]) -> None:
    if workflow.execution_settings is None:  # nothing will run, as with --lint or --report
        return
    groups = workflow.group_settings
    groups.group_components = {**group_sizes, **groups.group_components}
    if not workflow.is_main_process:  # force-use-threads is passed on to single cluster jobs, but not to groups
        workflow.execution_settings.use_threads = True
    if workflow.local_exec:
        # With a rate limit, each finished job leaves a timer that wakes the scheduler every second from then on,
        # so the time of a sweep grows as the square of its points.
        workflow.scheduling_settings.max_jobs_per_timespan = None
