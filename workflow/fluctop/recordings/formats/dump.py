"""What MDAnalysis leaves out of a LAMMPS dump: the box's origin, and whether each frame is whole."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.table import MAX_ROWS, check_size, quoted
from fluctop.recordings.formats.text import open_text

HEADER_LINES = 9
ITEMS = {0: "ITEM: TIMESTEP", 2: "ITEM: NUMBER OF ATOMS", 4: "ITEM: BOX BOUNDS", 8: "ITEM: ATOMS"}


@dataclass(frozen=True)
class Snapshot:
    """The header of one frame."""

    line: int
    step: int
    atoms: int
    bounds: tuple[float, float]  # along the axis
    periodic: bool
    tilted: bool  # crossing another face of the box shifts an atom along the axis
    columns: list[str]


def scan_dump(path: Path, axis: int) -> list[Snapshot]:
    snapshots: list[Snapshot] = []
    line = 1
    with open_text(path) as stream:
        while (header := list(islice(stream, HEADER_LINES))) and "".join(header).strip():
            snapshot = _snapshot(path, line, header, axis)
            snapshots.append(snapshot)
            if (snapshot.atoms, snapshot.columns) != (snapshots[0].atoms, snapshots[0].columns):
                raise FluctopError(
                    f"{path}, line {line}: the number of atoms or the columns change, which MDAnalysis "
                    "cannot read. Dump a fixed group, or convert the dump to a table of frame, particle, x."
                )
            check_size(path, len(snapshots) * snapshot.atoms, MAX_ROWS, "positions")
            line += HEADER_LINES - 1
            last = deque(enumerate(islice(stream, snapshot.atoms), 1), maxlen=1)
            count, text = last[0] if last else (0, "")
            if count < snapshot.atoms or not text.endswith("\n"):
                raise _truncated(path, line + count, snapshot.line)
            line += count + 1
    if not snapshots:
        raise FluctopError(f"{path}: the file is empty. Export it again, or correct data.files.")
    return snapshots


def coordinate_column(path: Path, columns: list[str], axis: str) -> str:
    for style in ("", "u", "s", "su"):
        if all(name + style in columns for name in "xyz"):
            return axis + style
    raise FluctopError(
        f"{path}, line {HEADER_LINES}: MDAnalysis needs all three coordinates, but the columns are "
        f"{' '.join(columns)}. Dump id, type and one of x y z, xu yu zu or xs ys zs."
    )


def frame_numbers(path: Path, snapshots: list[Snapshot]) -> np.ndarray:
    """Time steps in units of the usual step between dumps, so that a missing frame leaves a gap."""
    steps = np.array([snapshot.step for snapshot in snapshots], np.int64)
    gaps = np.diff(steps)
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    stride = sizes[counts.argmax()] if sizes.size else 1
    if (wrong := np.flatnonzero((gaps < 0) | (gaps % stride != 0))).size:
        index = wrong[0] + 1
        raise FluctopError(
            f"{path}, line {snapshots[index].line + 1}: time step {steps[index]} follows {steps[index - 1]}, "
            f"but most frames are {stride} steps apart. Dump at even intervals, and each run to its own file."
        )
    return (steps - steps[0]) // stride


def find_bad_atom(path: Path, snapshots: list[Snapshot], column: str) -> FluctopError | None:
    """The error for the first malformed line of atoms. It is slow, so it is for when reading has failed."""
    names = snapshots[0].columns
    numeric = [index for index, name in enumerate(names) if name in ("id", column) or name[0] in "xyz"]
    for line, cells, seen in _atom_lines(path, snapshots):
        cause = None
        if len(cells) != len(names):
            cause = f"{len(cells)} cells, but the header has {len(names)}"
        elif bad := [cells[index] for index in numeric if not _is_finite(cells[index])]:
            cause = f"{quoted(bad[0])} is not a finite number"
        elif "id" in names:
            atom = cells[names.index("id")]
            cause = f"atom {atom} appears twice in one frame" if atom in seen else None
            seen.add(atom)
        if cause:
            return FluctopError(f"{path}, line {line}: {cause}. Delete this frame, or dump the run again.")
    return None


def _atom_lines(path: Path, snapshots: list[Snapshot]) -> Iterator[tuple[int, list[str], set[str]]]:
    """Each line of atoms with its number, and a set that is new for each frame."""
    with open_text(path) as stream:
        for snapshot in snapshots:
            seen: set[str] = set()
            lines = islice(stream, HEADER_LINES, HEADER_LINES + snapshot.atoms)
            for line, text in enumerate(lines, snapshot.line + HEADER_LINES):
                yield line, text.split(), seen


def _is_finite(cell: str) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except ValueError:
        return False


def _snapshot(path: Path, line: int, header: list[str], axis: int) -> Snapshot:
    if line > 1 and len(header) < HEADER_LINES:
        raise _truncated(path, line + len(header) - 1, line)
    header = header + [""] * HEADER_LINES
    for offset, item in ITEMS.items():
        if not header[offset].startswith(item):
            raise FluctopError(
                f"{path}, line {line + offset}: expected '{item}' but found {quoted(header[offset].strip())}."
                " Use a whole text dump of style atom or custom, without dump_modify's time and units."
            )
    try:
        step, atoms = int(header[1]), int(header[3])
        box = np.array([[*text.split(), "0"][:3] for text in header[5:8]], np.float64)
        (low, high), tilts = box[axis, :2], box[:, 2]
        if atoms < 1 or abs(step) >= 2**62 or not (np.isfinite(box).all() and low < high):
            raise ValueError
    except ValueError:
        raise FluctopError(
            f"{path}, line {line}: this frame has no valid time step, number of atoms or box. "
            "Delete it, or dump the run again."
        ) from None
    flags = header[4].split()[3:][-3:]
    periodic = len(flags) < 3 or flags[axis] == "pp"
    tilted = "abc" in header[4] or bool(tilts[[[0, 1], [2], []][axis]].any())  # xy, xz, yz
    return Snapshot(line, step, atoms, (low, high), periodic, tilted, header[8].split()[2:])


def _truncated(path: Path, line: int, start: int) -> FluctopError:
    return FluctopError(
        f"{path}, line {line}: the file ends inside a frame. "
        f"Wait for the run to finish, or delete everything from line {start} on."
    )
