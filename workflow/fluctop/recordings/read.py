"""One file of recorded data, in any of the formats that trackers and simulators write."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.arrays import array_table, grid_positions, is_table, load_array
from fluctop.recordings.formats.columns import Wanted
from fluctop.recordings.formats.delimited import text_table
from fluctop.recordings.formats.occupations import table_occupations
from fluctop.recordings.formats.parquet import parquet_table
from fluctop.recordings.formats.positions import table_positions
from fluctop.recordings.formats.trajectory import read_dump, read_trajectory
from fluctop.recordings.recording import Recording

SUFFIXES = {
    "text": ".csv .tsv .txt .dat .tab",
    "parquet": ".parquet .pq .parq",
    "npy": ".npy",
    "dump": ".lammpstrj .dump .lammpsdump",
    "trajectory": ".xtc .trr .dcd .xyz .gro .pdb .nc .ncdf .h5md .gsd .tng .trz .trj .mdcrd .arc .txyz",
    "unreadable": ".xlsx .xls .ods .npz .zip .pkl .pickle .h5 .hdf5 .mat .json .xml",
}
MAGIC = {b"PAR1": "parquet", b"\x93NUMPY": "npy", b"ITEM: ": "dump"}


def read_recording(
    path: Path,
    kind: Literal["positions", "occupations"],
    *,
    columns: Mapping[str, str | int | None] | None = None,
    axis: Literal["x", "y", "z"] = "x",
    identities: bool = True,
    topology: Path | None = None,
    select: str = "all",
) -> Recording:
    """Read one run. The arguments are the config's `data` keys, and bad input raises FluctopError.

    `columns` maps frame, particle and position to a name or to an index from 0, and particle also to None
    for no identities. Roles that it leaves out are found by their usual names.
    """
    wanted = Wanted(columns or {}, axis)
    identities = identities and wanted.columns.get("particle", "") is not None
    try:
        form = _format(path, topology)
        if form in ("dump", "trajectory"):
            if kind != "positions":
                raise FluctopError(f"{path}: a trajectory holds positions. Set data.kind to positions.")
            if topology is not None and not topology.is_file():
                raise FluctopError(f"{topology}: there is no such file. Correct data.topology.")
            reader = read_dump if form == "dump" else read_trajectory
            return reader(path, axis, identities, topology, select)
        if select != "all" or topology is not None:
            raise FluctopError(
                f"{path}: this is a table, but data.select and data.topology are for trajectories. Remove them."
            )
        if form == "npy":
            array = load_array(path)
            if kind == "positions" and not is_table(array, wanted):
                return grid_positions(path, array, wanted, identities)
            table = array_table(path, array)
        else:
            table = parquet_table(path) if form == "parquet" else text_table(path, wanted, kind)
        if kind == "positions":
            return table_positions(table, wanted, identities)
        return table_occupations(table, wanted)
    except OSError as error:
        raise FluctopError(f"{path}: cannot be read ({error.strerror or error}). Check data.files.") from None


def _format(path: Path, topology: Path | None) -> str:
    """By the first bytes where they tell, since LAMMPS dumps in particular go by any name."""
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise FluctopError(f"{path}: the file is empty. Export it again, or correct data.files.")
    for magic, form in MAGIC.items():
        if head.startswith(magic):
            return form
    name = Path(path.name.lower())
    suffix = (name.with_suffix("") if name.suffix in (".gz", ".bz2", ".xz") else name).suffix
    unknown = "text" if topology is None else "trajectory"
    form = next((form for form, suffixes in SUFFIXES.items() if suffix in suffixes.split()), unknown)
    if form == "unreadable":
        raise FluctopError(f"{path}: {suffix} files are not read. Save the data as CSV, Parquet or .npy.")
    return form
