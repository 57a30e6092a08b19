"""Tables: named columns of equal length, as they are stored in Parquet."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Table = dict[str, np.ndarray]


def stack(rows: Sequence[Mapping[str, Any]]) -> Table:
    """The table of some rows, which all have the columns of the first."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
