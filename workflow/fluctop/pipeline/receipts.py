"""Reruns by content, with or without .snakemake/.

A particle job's file carries its settings in its name. Every other job leaves a receipt: the digest of its settings
and of fluctop's own code, and a fingerprint of each output. If the receipt is missing or does not match, the job gets
one more input, a file that has just been written, and Snakemake's comparison of times does the rest.
"""

import hashlib
import json
import os
import time
from functools import cache
from pathlib import Path
from typing import Any

from fluctop.core.digest import digest
from fluctop.core.storage import atomic

FINGERPRINT_BYTES = 65_536  # from each end of a file, which is where its settings are


@cache
def _code() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(FINGERPRINT_BYTES)
        file.seek(max(path.stat().st_size - FINGERPRINT_BYTES, 0))
        return hashlib.sha256(start + file.read()).hexdigest()


def _receipt(settings: Any, outputs: list[Path]) -> dict[str, Any]:
    return {"digest": digest([_code(), settings]), "outputs": {str(path): _fingerprint(path) for path in outputs}}


class Receipts:
    def __init__(self, root: str) -> None:
        self.root = Path(root)
        self._fresh = Path(".snakemake", "fluctop", f"{self.root.name}.settings-changed")
        self._current: dict[str, bool] = {}
        self._triggered = False

    def _path(self, job: str) -> Path:
        return self.root / ".receipts" / job

    def is_current(self, job: str, settings: Any) -> bool:
        """As things stood when first asked: Snakemake asks again while it runs."""
        if job not in self._current:
            try:
                stored = json.loads(self._path(job).read_bytes())
                self._current[job] = stored == _receipt(settings, list(map(Path, stored["outputs"])))
            except (OSError, ValueError, KeyError, TypeError):
                self._current[job] = False
        return self._current[job]

    def extra_inputs(self, job: str, settings: Any) -> list[str]:
        if self.is_current(job, settings):
            return []
        if not self._triggered:
            self._triggered, now = True, time.time_ns()
            for path in self.root.rglob("*"):  # copied from a machine whose clock is ahead, it would look fresher
                if path.is_file() and path.stat().st_mtime_ns > now:
                    os.utime(path, ns=(now - 10**9,) * 2)
            with atomic(self._fresh) as file:
                file.write_text(str(now))  # Snakemake overlooks a newer input with the old checksum
        return [str(self._fresh)]

    def withdraw(self, job: str) -> None:
        self._path(job).unlink(missing_ok=True)

    def issue(self, job: str, settings: Any, outputs: list[Path]) -> None:
        with atomic(self._path(job)) as file:
            file.write_text(json.dumps(_receipt(settings, outputs)))
