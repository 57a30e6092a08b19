"""A cleaned recording as a table, so that its file is parsed only once."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from fluctop.core.storage import read_table, stamp, write_table
from fluctop.recordings.recording import Occupations, Positions, Recording


def save_recording(path: Path, recording: Recording, settings: Any) -> None:
    columns = {name: value for name, value in vars(recording).items() if isinstance(value, np.ndarray)}
    notes = {name: value for name, value in vars(recording).items() if name not in columns}
    write_table(path, columns, stamp("recording", settings) | {"notes": notes})


def load_recording(path: Path) -> Recording:
    columns, header = read_table(path, "recording")
    return (Occupations if "counts" in columns else Positions)(**columns, **header["notes"])


def content_digest(path: Path) -> str:
    digest = hashlib.sha256()
    for column in read_table(path, "recording")[0].values():
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()
