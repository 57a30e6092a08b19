"""Occupations from a table with a row for each frame and a column for each site."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.cells import check_frames, numbers
from fluctop.recordings.formats.columns import Wanted, bare_name, find_column
from fluctop.recordings.formats.table import MAX_CELLS, Batch, Table, check_size
from fluctop.recordings.recording import Occupations

NO_COUNTS = "no occupations"
CLOCKS = ("t", "time", "step", "timestep")


def table_occupations(table: Table, wanted: Wanted) -> Occupations:
    frame_column, sites = _choose_columns(table, wanted)
    frames, parts, places = [], [], []
    dropped, total = Counter(table.dropped), 0
    for batch in table.batches(sites if frame_column is None else [*sites, frame_column]):
        size = len(batch.rows)
        check_size(table.path, (total + size) * len(sites), MAX_CELLS, "values")
        counts, used = _counts(table, batch, sites)
        if frame_column is None:
            frames.append(total + np.flatnonzero(used))
        else:
            blame = partial(_blame, table, [frame_column], batch.rows)
            frames.append(check_frames(numbers(batch.cells[-1], blame), used, blame))
        parts.append(_compact(counts[used]))
        places.append(batch.rows[used])
        dropped[NO_COUNTS] += int((~used).sum())
        total += size
    if not any(map(len, frames)):
        raise table.error(None, "no row holds occupations. Export the file again, or correct data.files.")

    frame, counts, rows = np.concatenate(frames), np.concatenate(parts), np.concatenate(places)
    parts.clear()
    if (np.diff(frame) <= 0).any():
        order = np.argsort(frame, kind="stable")
        frame, counts, rows = frame[order], counts[order], rows[order]
    if (repeated := np.flatnonzero(np.diff(frame) == 0)).size:
        index = repeated[0]
        raise table.error(
            rows[index + 1],
            f"frame {frame[index]} appears twice, here and on {table.unit} {rows[index]}. Remove the "
            "duplicate, and give each run its own file. If rows are particles, set data.kind to positions.",
        )
    if _counts_up(counts[:, 0]):
        raise table.error(
            table.header_line,
            f"{table.label(sites[0])} rises evenly from row to row, like a frame number and unlike a site. "
            f"Set data.columns.frame to {sites[0]}, or delete the column.",
        )
    return Occupations(frame, counts, dict(+dropped))


def _choose_columns(table: Table, wanted: Wanted) -> tuple[int | None, list[int]]:
    """The frame's column, if any, and those of the sites."""
    names = table.names or ()
    if {"particle", "position"} <= wanted.roles_in(names):
        raise table.error(table.header_line, "the header names particles. Set data.kind to positions.")
    frame = find_column(table, wanted, "frame")
    bare = [bare_name(name) for name in names]
    ends = {0, len(bare) - 1} if any(bare) else set()
    index = [column for column in sorted(ends) if bare[column] in ("", "unnamed0", "index")]
    clocks = [column for column, name in enumerate(bare) if name in CLOCKS]
    if frame is None and clocks:
        raise table.error(
            table.header_line,
            f"{table.label(clocks[0])} is not a site. If it counts frames, name it in data.columns.frame; "
            "otherwise delete it.",
        )
    if frame is None and index and "frame" not in wanted.columns:
        frame = index[0]
    others = {frame, *index, *clocks, *(column for column, name in enumerate(bare) if name == "frame")}
    sites = [column for column in range(table.width) if column not in others]
    if len(sites) < 2:
        raise table.error(
            table.header_line, "fewer than two sites. Write a row for each frame and a column for each site."
        )
    return frame, sites


def _counts(table: Table, batch: Batch, sites: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The values (rows, sites) of a batch, and which rows have any."""
    cells = batch.cells[: len(sites)]
    blame = partial(_blame, table, sites, batch.rows)
    if len({column.type for column in cells}) == 1:
        values = numbers(pa.concat_arrays(cells), blame)
    else:
        blames = (partial(_blame, table, [site], batch.rows) for site in sites)
        values = np.concatenate(list(map(numbers, cells, blames)))
    counts = values.reshape(len(sites), -1).T
    missing = np.isnan(counts)
    used = ~missing.all(axis=1)
    for wrong, cause in (
        (missing & used[:, None], "has no value. Write 0 for an empty site."),
        (counts < 0, "is negative, which no occupation is. Correct it, or check data.kind."),
    ):
        if wrong.any():
            row, site = np.unravel_index(wrong.argmax(), wrong.shape)
            raise blame(int(site * len(counts) + row), cause)
    return counts, used


def _blame(table: Table, columns: Sequence[int], rows: np.ndarray, index: int, cause: str) -> FluctopError:
    """The error for a cell of columns that are laid end to end."""
    column, row = divmod(index, len(rows))
    return table.error(rows[row], f"{table.label(columns[column])} {cause}")


def _compact(counts: np.ndarray) -> np.ndarray:
    """The smallest type that loses nothing. It is signed, so that differences of frames do not wrap."""
    if (counts == np.rint(counts)).all():
        for dtype in (np.int8, np.int16, np.int32):
            if counts.max(initial=0) <= np.iinfo(dtype).max:
                return counts.astype(dtype, order="C")
    return np.ascontiguousarray(counts)


def _counts_up(column: np.ndarray) -> bool:
    steps = np.diff(column.astype(np.float64))
    even = len(steps) >= 4 and np.allclose(steps, steps[0], rtol=1e-3)
    return bool((steps > 0).all() and (even or len(steps) >= 20))
