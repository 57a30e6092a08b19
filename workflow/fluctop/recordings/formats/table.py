"""Rows and columns of any file format, served in batches that remember where each row came from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from fluctop.core.errors import FluctopError

MAX_ROWS = 200_000_000  # sightings in one file; reading takes about 60 bytes for each
MAX_CELLS = 2_000_000_000  # frames × sites in one file
MAX_COLUMNS = 100_000
MAX_TYPES = 30_000  # their indices are int16


@dataclass(frozen=True)
class Batch:
    cells: list[pa.Array]  # one array for each column that was asked for
    rows: np.ndarray  # the line or row of the file, from 1, of each entry


@dataclass(frozen=True)
class Table:
    path: Path
    names: Sequence[str] | None  # None without a header
    width: int
    batches: Callable[[Sequence[int]], Iterator[Batch]]  # reads the columns with these indices
    unit: str = "row"  # what `Batch.rows` counts
    header_line: int | None = None
    dropped: dict[str, int] = field(default_factory=dict)

    def error(self, row: int | None, message: str) -> FluctopError:
        place = "" if row is None else f", {self.unit} {row}"
        return FluctopError(f"{self.path}{place}: {message}")

    def label(self, column: int) -> str:
        """A column as a message names it."""
        name = self.names[column] if self.names else ""
        return f"column {quoted(name)}" if name else f"column {column} (counting from 0)"


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with invisible characters spelled out."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def check_size(path: Path, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise FluctopError(
            f"{path}: more than {limit:,} {what}, the limit for one file. "
            "Keep only the part that you need, or split it and list the parts in data.files."
        )


def check_types(path: Path, count: int) -> None:
    if count > MAX_TYPES:
        raise FluctopError(f"{path}: the column of types has {count:,} different values. Correct data.species.")


def batch_rows(columns: int) -> int:
    """Rows to read at once: few enough to take little memory, yet worth the overhead of each column."""
    return max(256, 2**20 // max(columns, 1))


def memory_table(
    path: Path, columns: Mapping[str, pa.Array], unit: str = "row", dropped: Mapping[str, int] | None = None
) -> Table:
    """The table of columns that have been read already."""
    arrays = list(columns.values())

    def batches(chosen: Sequence[int]) -> Iterator[Batch]:
        yield Batch([arrays[index] for index in chosen], 1 + np.arange(len(arrays[0])))

    return Table(path, list(columns), len(arrays), batches, unit, dropped=dict(dropped or {}))
