"""Reruns by content, with or without .snakemake/, and whatever the clocks say.

A particle job's file carries its settings in its name. Every other job leaves a receipt: the digest of its settings
and of fluctop's own code, and a fingerprint of each output. A job whose receipt is missing or does not match is run.
"""

import hashlib
import json
import os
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


def _receipt(settings: Any, outputs: list[str]) -> dict[str, Any]:
    return {"digest": digest([_code(), settings]), "outputs": [_fingerprint(Path(file)) for file in outputs]}


class Receipts:
    """Those of the study in `root`. A job is known by its first output."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def _path(self, outputs: list[str]) -> Path:
        return self.root / ".receipts" / digest(os.path.relpath(outputs[0], self.root))[:24]

    def is_current(self, settings: Any, outputs: list[str]) -> bool:
        try:
            return json.loads(self._path(outputs).read_bytes()) == _receipt(settings, outputs)
        except (OSError, ValueError):
            return False

    def withdraw(self, outputs: list[str]) -> None:
        self._path(outputs).unlink(missing_ok=True)

    def issue(self, settings: Any, outputs: list[str]) -> None:
        with atomic(self._path(outputs)) as file:
            file.write_text(json.dumps(_receipt(settings, outputs)))
