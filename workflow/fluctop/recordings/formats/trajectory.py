"""Molecular-dynamics trajectories, through MDAnalysis, in the length unit of the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.dump import coordinate_column, find_bad_atom, frame_numbers, scan_dump
from fluctop.recordings.formats.table import MAX_ROWS, check_size
from fluctop.recordings.recording import Positions

REPEATED_STEP = "repeats the time step before it"


def read_dump(path: Path, axis: str, identities: bool, topology: Path | None, select: str) -> Positions:
    _mdanalysis(path)
    snapshots = scan_dump(path, "xyz".index(axis))
    first = snapshots[0]
    if any(snapshot.tilted for snapshot in snapshots):
        raise _tilted(path, axis)
    if "id" not in first.columns:
        raise FluctopError(f"{path}, line 9: the atoms have no id column. Add id to the dump command.")
    column = coordinate_column(path, first.columns, axis)
    frame = frame_numbers(path, snapshots)
    # The raw column has double precision, and MDAnalysis misplaces scaled coordinates in an offset box.
    options = {"format": "LAMMPSDUMP", "additional_columns": [column, "id"]}
    if topology is None:
        options["topology_format"] = "LAMMPSDUMP"
    try:
        with _atoms(path, topology, select, options) as atoms:
            position = np.empty((len(snapshots), len(atoms)))
            trajectory = atoms.universe.trajectory
            ids = trajectory.ts.data["id"].copy()
            for index in range(len(snapshots)):
                data = trajectory[index].data
                if not np.array_equal(data["id"], ids) or (np.diff(ids) == 0).any():
                    raise FluctopError(
                        f"{path}, line {snapshots[index].line}: this frame holds other atoms than the first. "
                        "Dump a fixed group."
                    )
                position[index] = data[column][atoms.ix]
            _check_finite(path, position)
    except FluctopError as error:
        raise find_bad_atom(path, snapshots, column) or error from None

    low, high = np.array([snapshot.bounds for snapshot in snapshots]).T[:, :, None]
    if "s" in column:
        position = low + position * (high - low)
    if first.periodic:
        position, box = _folded(position, low, high)
    else:
        box = (float(low.min()), float(high.max()))
    new = np.diff(frame, prepend=-1) > 0
    dropped = {} if new.all() else {REPEATED_STEP: int((~new).sum()) * position.shape[1]}
    return _rows(frame[new], position[new], identities, box, dropped)


def read_trajectory(path: Path, axis: str, identities: bool, topology: Path | None, select: str) -> Positions:
    component = "xyz".index(axis)
    with _atoms(path, topology, select, {"convert_units": False}) as atoms:
        trajectory = atoms.universe.trajectory
        check_size(path, len(trajectory) * len(atoms), MAX_ROWS, "positions")
        position = np.empty((len(trajectory), len(atoms)))
        length = np.zeros((len(trajectory), 1))
        count = 0
        for count, snapshot in enumerate(trajectory, 1):
            position[count - 1] = atoms.positions[:, component]
            if snapshot.dimensions is not None:
                edges = snapshot.triclinic_dimensions[:, component]
                length[count - 1] = edges[component]
                if np.abs(np.delete(edges, component)).max() > 1e-5 * edges[component]:
                    raise _tilted(path, axis)
        if count < len(position) or _has_partial_frame(path, trajectory):
            raise FluctopError(f"{path}, frame {count + 1}: the file is truncated. Copy it again.")
    _check_finite(path, position)
    box = None
    if (length > 0).all():
        # These formats store no origin. Programs put it at a corner of the box or at its centre.
        centred = position.min() < 0 and abs(position[0].mean()) < length[0, 0] / 4
        low = -length / 2 if centred else np.zeros_like(length)
        position, box = _folded(position, low, low + length)
    return _rows(np.arange(len(position)), position, identities, box, {})


def _mdanalysis(path: Path) -> Any:
    try:
        import MDAnalysis
    except ImportError:
        raise FluctopError(
            f"{path}: reading a trajectory needs MDAnalysis. Install the md extra: pip install 'fluctop[md]'."
        ) from None
    return MDAnalysis


@contextmanager
def _atoms(path: Path, topology: Path | None, select: str, options: dict[str, Any]) -> Iterator[Any]:
    """The selected atoms. Whatever MDAnalysis raises while they are in use becomes a FluctopError."""
    mda = _mdanalysis(path)
    with TemporaryDirectory() as scratch, warnings.catch_warnings():
        # Masses, elements and the time step, which it warns about guessing, are not used here.
        warnings.filterwarnings("ignore", module="MDAnalysis")
        # It writes an index beside the file that it opens, so it is given a link in a folder of its own.
        link = Path(scratch, path.name)
        link.symlink_to(path.resolve())
        files = [str(link)] if topology is None else [str(topology), str(link)]
        universe = None
        try:
            universe = mda.Universe(*files, to_guess=() if select == "all" else ("types",), **options)
            yield _selected(path, universe, select)
        except FluctopError:
            raise
        except Exception as error:  # each of its readers fails in its own way
            cause = " ".join(str(error).replace(str(link), str(path)).split())[:300]
            raise FluctopError(
                f"{path}: MDAnalysis cannot read this trajectory ({type(error).__name__}: {cause}). "
                "Check that it is complete, and that data.topology names a file with the same atoms."
            ) from None
        finally:
            if hasattr(universe, "trajectory"):
                universe.trajectory.close()  # type: ignore[union-attr]


def _selected(path: Path, universe: Any, select: str) -> Any:
    try:
        atoms = universe.select_atoms(select)
    except Exception as error:  # a missing attribute, bad syntax and a bad value all differ in type
        raise FluctopError(
            f"{path}: data.select {select!r} fails ({error}). Write an MDAnalysis selection such as "
            "'type 1'; names and residues need data.topology."
        ) from None
    if not len(atoms):
        raise FluctopError(f"{path}: no atom matches {select!r}. Correct data.select.")
    return atoms


def _has_partial_frame(path: Path, trajectory: Any) -> bool:
    """Whether bytes follow the last frame of an XTC, TRR or DCD file, which MDAnalysis would pass over.

    Only its private attributes tell, so a release without them is given the benefit of the doubt.
    """
    try:
        if hasattr(trajectory, "_xdr"):
            trajectory[-1]
            end = trajectory._xdr._bytes_tell()
        else:
            dcd = trajectory._file
            end = dcd._header_size + dcd._firstframesize + (len(trajectory) - 1) * dcd._framesize
    except AttributeError:
        return False
    return end < path.stat().st_size


def _check_finite(path: Path, position: np.ndarray) -> None:
    if (wrong := ~np.isfinite(position).all(axis=1)).any():
        raise FluctopError(
            f"{path}, frame {wrong.argmax() + 1}: a position is not finite. Cut the trajectory before it."
        )


def _tilted(path: Path, axis: str) -> FluctopError:
    return FluctopError(
        f"{path}: the box is tilted, so {axis} alone is not periodic. Set data.axis to z, or use a rectangular box."
    )


def _folded(position: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """Positions inside one periodic box. A box that breathes is scaled, with its atoms, to its mean."""
    start, end = float(low[0, 0]), float(high[0, 0])
    if np.ptp(low) or np.ptp(high):
        start, end = float(low.mean()), float(high.mean())
        position = start + (position - low) * ((end - start) / (high - low))
    outside = (position < start) | (position >= end)
    position[outside] = np.minimum(start + (position[outside] - start) % (end - start), np.nextafter(end, start))
    return position, (start, end)


def _rows(
    frame: np.ndarray, position: np.ndarray, identities: bool, box: tuple[float, float] | None, dropped: dict[str, int]
) -> Positions:
    frames, atoms = position.shape
    particle = np.tile(np.arange(atoms), frames) if identities else None
    return Positions(np.repeat(frame, atoms), position.ravel(), particle, box, dropped)
