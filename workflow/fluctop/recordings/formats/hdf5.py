"""HDF5 files, through h5py: H5MD trajectories, and the tables that pandas stores for trackpy."""

import pickletools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.atoms import Request, Snapshot, atom_positions, blamed, extra, stacked
from fluctop.recordings.formats.table import MAX_ROWS, Table, check_size, memory_table
from fluctop.recordings.recording import Positions


def is_h5md(path: Path) -> bool:
    with blamed(path, "HDF5"), extra(path, "h5py", "HDF5").File(path, "r") as file:
        return "h5md" in file or ("particles" in file and "pandas_type" not in file["particles"].attrs)


def read_h5md(request: Request) -> Positions:
    path = request.path
    with blamed(path, "H5MD"), extra(path, "h5py", "H5MD").File(path, "r") as file:
        groups = [name for name, group in file["particles"].items() if "position/value" in group]
        if len(groups) != 1 and "all" not in groups:
            raise FluctopError(
                f"{path}: {len(groups)} groups of particles have positions ({', '.join(groups)}). "
                "Write a file with one, or with one named 'all'."
            )
        group = file["particles"]["all" if "all" in groups else groups[0]]
        check_size(path, int(np.prod(group["position/value"].shape[:2])), MAX_ROWS, "positions")
        boundary = group["box"].attrs.get("boundary", ["periodic"] * 3) if "box" in group else []
        periodic = [*(_text(each) == "periodic" for each in boundary), False, False, False][:3]
        atoms = stacked(request, _h5md_frames(group), periodic)
    return atom_positions(request, atoms)


def _h5md_frames(group: Any) -> Iterator[Snapshot]:
    position = group["position"]
    frames = len(position["value"])
    steps, times = (_readings(position, name, frames) for name in ("step", "time"))
    edges, species, ids = (_at_steps(group, name, steps) for name in ("box/edges", "species", "id"))
    for index in range(frames):
        cell = None
        if edges is not None:
            cell = np.diag(edges[index]) if edges[index].ndim == 1 else edges[index]
            cell = np.pad(cell, (0, 3 - len(cell)))
        present = slice(None) if ids is None else ids[index] >= 0  # the id of an empty slot is a negative fill value
        yield Snapshot(
            position["value"][index][present],
            cell,
            None if species is None else species[index][present],
            None if ids is None else ids[index][present].astype(np.int64),
            steps[index],
            times[index],
        )


def _readings(element: Any, name: str, frames: int) -> np.ndarray:
    """Steps or times: one for each frame, or a single interval."""
    if name not in element:
        return np.full(frames, np.nan)
    values = np.asarray(element[name][()], float)
    return values if values.ndim else values * np.arange(frames) + element[name].attrs.get("offset", 0)


def _at_steps(group: Any, name: str, steps: np.ndarray) -> np.ndarray | None:
    """An element at each frame, whether it is fixed or stored at steps of its own."""
    if name not in group:
        return None
    element = group[name]
    if hasattr(element, "shape"):
        return np.broadcast_to(element[()], (len(steps), *element.shape))
    values = element["value"][()]
    if len(values) == len(steps):
        return values
    return values[np.maximum(_readings(element, "step", len(values)).searchsorted(steps, "right") - 1, 0)]


def pandas_table(path: Path) -> Table:
    """The one table in a file, or trackpy's table for each frame. Nothing is unpickled, as pandas itself would."""
    fix = "If it is compressed with blosc, save it again without, or as Parquet."
    with blamed(path, "pandas' HDF5", fix), extra(path, "h5py", "HDF5").File(path, "r") as file:
        names: list[str] = []
        file.visititems(lambda name, node: names.append(name) if "pandas_type" in node.attrs else None)
        by_frame = [name for name in names if name.startswith("Frame_")]
        if not by_frame and len(names) != 1:
            raise FluctopError(
                f"{path}: it is neither H5MD nor one table of pandas or trackpy (it holds {len(names)} tables). "
                "Save the tracks alone, with DataFrame.to_hdf or as CSV."
            )
        parts, rows = [], 0
        for name in by_frame or names:
            parts.append(_columns(file[name]))
            check_size(path, rows := rows + len(next(iter(parts[-1].values()))), MAX_ROWS, "rows")
        shared = [name for name in parts[0] if all(name in part for part in parts)]
        return memory_table(path, {name: pa.array(np.concatenate([part[name] for part in parts])) for name in shared})


def _columns(node: Any) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    if "table" in node:
        table = node["table"]
        rows = table[()]
        for field in rows.dtype.names[1:]:
            names = _strings(table.attrs[f"{field}_kind"]) if field.startswith("values_block") else [field]
            columns |= dict(zip(names, rows[field].reshape(len(rows), len(names)).T, strict=True))
        return columns
    for block in range(node.attrs["nblocks"]):
        values = node[f"block{block}_values"]
        if values.ndim == 2 and values.dtype.kind in "biuf" and "shape" not in values.attrs:  # else text, or empty
            columns |= dict(zip(map(_text, node[f"block{block}_items"][()]), values[()].T, strict=True))
    if "axis1" in node and (index := _text(node["axis1"].attrs.get("name", "N."))) != "N.":
        columns.setdefault(index, node["axis1"][()])
    return columns


def _strings(pickled: bytes) -> list[str]:
    """The texts in a pickled list, read without running it."""
    return [value for _, value, _ in pickletools.genops(bytes(pickled)) if isinstance(value, str)]


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
