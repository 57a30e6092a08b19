"""Reruns by content, with or without .snakemake/.

A particle job's file carries its settings in its name. Every other job leaves a receipt: the digest of its settings
and of fluctop's own code. If the receipt is missing or differs, the job gets one more input, a file that has just
been written, and Snakemake's comparison of times does the rest.
"""

import hashlib
import time
from functools import cache
from pathlib import Path
from typing import Any

from fluctop.storage import atomic
from fluctop.study.sweep import digest


@cache
def _code() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


class Receipts:
    def __init__(self, root: str) -> None:
        self.folder = Path(root, ".receipts")
        self._fresh = Path(".snakemake", "fluctop", f"{Path(root).name}.settings-changed")
        self._outdated: dict[str, bool] = {}

    def extra_inputs(self, job: str, settings: Any) -> list[str]:
        """The answer for a job is kept, because Snakemake asks again while it runs."""
        if job not in self._outdated:
            receipt = self.folder / job
            outdated = self.folder.parent.exists() and not (
                receipt.is_file() and receipt.read_bytes() == _content(settings)
            )
            if outdated and not any(self._outdated.values()):
                with atomic(self._fresh) as file:
                    file.write_text(str(time.time_ns()))  # Snakemake overlooks a newer input with the old checksum
            self._outdated[job] = outdated
        return [str(self._fresh)] if self._outdated[job] else []

    def withdraw(self, job: str) -> None:
        (self.folder / job).unlink(missing_ok=True)

    def issue(self, job: str, settings: Any) -> None:
        with atomic(self.folder / job) as file:
            file.write_bytes(_content(settings))


def _content(settings: Any) -> bytes:
    return digest([_code(), settings]).encode()
