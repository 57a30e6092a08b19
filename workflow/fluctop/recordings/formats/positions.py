"""Positions from a table with a row for each sighting."""

from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.cells import check_frames, labels, numbers
from fluctop.recordings.formats.columns import Wanted, bare_name, find_column, require_column
from fluctop.recordings.formats.table import MAX_ROWS, Table, check_size, quoted
from fluctop.recordings.recording import Positions

NO_POSITION = "no position"
NO_PARTICLE = "not linked to a track"


def table_positions(table: Table, wanted: Wanted, identities: bool) -> Positions:
    columns = _choose_columns(table, wanted, identities)
    # Buffers grow in place, where joining a list of arrays would take twice the memory.
    frames, positions, places, names = bytearray(), bytearray(), bytearray(), []
    dropped, total = Counter(table.dropped), 0
    for batch in table.batches(columns):
        total += len(batch.rows)
        check_size(table.path, total, MAX_ROWS, "rows")
        blame = [partial(_blame, table, column, batch.rows) for column in columns]
        frame, position = numbers(batch.cells[0], blame[0]), numbers(batch.cells[1], blame[1])
        used = ~np.isnan(position)
        dropped[NO_POSITION] += int((~used).sum())
        if len(columns) == 3:
            name = labels(batch.cells[2], blame[2])
            linked = name.is_valid().to_numpy(zero_copy_only=False)
            dropped[NO_PARTICLE] += int((used & ~linked).sum())
            used &= linked
            names.append(name.filter(used))
            places += batch.rows[used].astype(np.uint32).tobytes()
        frames += check_frames(frame, used, blame[0]).tobytes()
        positions += position[used].tobytes()
    if not frames:
        counts = "".join(f"; {reason}: {count}" for reason, count in (+dropped).items())
        fix = "Set data.identities to false." if dropped[NO_PARTICLE] else "Check the file and data.columns."
        raise table.error(None, f"no usable rows{counts}. {fix}")

    frame, position = np.frombuffer(frames, np.int64), np.frombuffer(positions, np.float64)
    del frames, positions
    if not names:
        order = np.argsort(frame, kind="stable")
        return Positions(frame[order], position[order], None, dropped=dict(+dropped))
    particle, distinct = _number_particles(names)
    pa.default_memory_pool().release_unused()
    # One key sorts several times faster than two.
    frame *= len(distinct)
    frame += particle
    order = np.argsort(frame)
    position = position[order]
    key = frame[order]
    if (key[1:] == key[:-1]).any():
        raise _duplicate(table, frame, np.frombuffer(places, np.uint32), distinct)
    del frame, particle, order
    frame, particle = np.divmod(key, len(distinct))
    # An `id` that never recurs numbers detections, as in TrackMate and ThunderSTORM, and follows nothing.
    spots = len(distinct) == len(key) and _is_plain_id(table, wanted, columns[2])
    return Positions(frame, position, None if spots else particle, dropped=dict(+dropped))


def _choose_columns(table: Table, wanted: Wanted, identities: bool) -> list[int]:
    """The frame, the position and, if it is to be used, the particle."""
    columns = [require_column(table, wanted, "frame"), require_column(table, wanted, "position")]
    if identities or "particle" in wanted.columns:
        particle = find_column(table, wanted, "particle")
        if identities and particle is not None:
            columns.append(particle)
    if len(set(columns)) < len(columns):
        twice = table.label(max(columns, key=columns.count))
        raise table.error(table.header_line, f"{twice} has two roles. Give each its own in data.columns.")
    return columns


def _is_plain_id(table: Table, wanted: Wanted, column: int) -> bool:
    return "particle" not in wanted.columns and bare_name((table.names or ())[column]) == "id"


def _blame(table: Table, column: int, rows: np.ndarray, index: int, cause: str) -> FluctopError:
    return table.error(rows[index], f"{table.label(column)} {cause}")


def _number_particles(names: list[pa.Array]) -> tuple[np.ndarray, pa.Array]:
    """Numbers from 0 in the order of the labels, so that the order of the rows plays no part."""
    common = pa.int64() if all(part.type == pa.int64() for part in names) else pa.large_string()
    encoded = pa.chunked_array([part.cast(common) for part in names]).dictionary_encode().combine_chunks()
    names.clear()
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank[encoded.indices.to_numpy()], encoded.dictionary.take(order)


def _duplicate(table: Table, key: np.ndarray, places: np.ndarray, distinct: pa.Array) -> FluctopError:
    order = np.argsort(key, kind="stable")
    repeats = np.flatnonzero(np.diff(key[order]) == 0)
    earliest = repeats[order[repeats + 1].argmin()]
    first, second = order[earliest], order[earliest + 1]
    frame, particle = divmod(int(key[first]), len(distinct))
    return table.error(
        places[second],
        f"particle {quoted(distinct[particle])} appears twice in frame {frame}, here and on {table.unit} "
        f"{places[first]}. Remove the duplicate, and give each run its own file. If tracks split or merge, "
        "or the column holds no identities, set data.identities to false or correct data.columns.particle.",
    )
