"""One small log for each job. Timings stay here, so that results hold only what a seed determines."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any


def write_log(path: Path, **entries: Any) -> None:
    with suppress(OSError):  # a full disk must not hide the job's own message
        path.write_text(json.dumps(entries | {"process": os.getpid()}, ensure_ascii=False) + "\n", "utf-8")


def cpu_seconds(root: str, rule: str, names: Iterable[str]) -> float | None:
    """The processor time of some jobs of a rule, unless a log is gone."""
    try:
        return round(
            sum(json.loads(Path(root, "logs", rule, f"{name}.log").read_bytes())["cpu_seconds"] for name in names), 2
        )
    except (OSError, ValueError, KeyError):
        return None
