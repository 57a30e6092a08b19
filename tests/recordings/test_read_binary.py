import numpy as np
import pandas as pd
import pytest

from fluctop.core.errors import FluctopError
from fluctop.recordings.read import read_recording

TABLE = pd.DataFrame({"frame": [1, 0, 0, 1], "particle": [9, 9, 4, 4], "x": [2.5, 1.5, 0.5, np.nan]})
GRID = np.array([[0.5, np.nan, 1.5], [np.nan, np.nan, 2.5]])


def saved(folder, data):
    if isinstance(data, pd.DataFrame):
        data.to_parquet(folder / "run.parquet")
        return folder / "run.parquet"
    np.save(folder / "run.npy", data)
    return folder / "run.npy"


@pytest.mark.parametrize(
    ("data", "options", "unseen"),
    [
        (TABLE, {}, 1),
        (TABLE.set_index("frame", drop=False), {}, 1),
        (TABLE.set_index(["frame", "particle"]), {}, 1),
        (TABLE.assign(particle=pd.Categorical(list("bbaa"))), {}, 1),
        (TABLE.to_records(), {}, 1),
        (TABLE.to_records(index=False).astype([("FRAME", ">i4"), ("track", "S3"), ("x", ">f4")]), {}, 1),
        (TABLE.to_numpy(), {"columns": {"frame": 0, "particle": 1, "position": 2}}, 1),
        (GRID, {}, 3),
        (np.stack([0 * GRID, GRID], axis=2).astype(np.float32), {"axis": "y"}, 3),
    ],
)
def test_positions(tmp_path, data, options, unseen):
    recording = read_recording(saved(tmp_path, data), "positions", **options)
    assert recording.frame.tolist() == [0, 0, 1]
    assert recording.particle.tolist() == [0, 1, 1]
    assert recording.position.tolist() == [0.5, 1.5, 2.5]
    assert recording.position.dtype == np.float64
    assert recording.dropped == {"no position": unseen}


def test_occupations(tmp_path):
    counts = np.random.default_rng(0).poisson(2, (3, 5))
    indexed = pd.DataFrame(counts, index=[0, 1, 7], columns=list("abcde")).astype({"b": float})
    for data, frames in ((counts, [0, 1, 2]), (indexed, [0, 1, 7])):
        recording = read_recording(saved(tmp_path, data), "occupations")
        assert recording.counts.tolist() == counts.tolist()
        assert recording.counts.dtype == np.int8
        assert recording.frame.tolist() == frames


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.to_numpy(), "looks like rows.*data.columns"),
        (np.array([{}]), "allow_pickle=False"),
        (np.zeros((0, 3)), "empty"),
        (np.zeros(4), r"shape \(4,\)"),
        (GRID.astype(complex), "real numbers"),
        (np.nan_to_num(GRID, nan=np.inf)[:, :, None], "row 1: .*infinite"),
        (TABLE.assign(x=["1", "2", "three", "4"]), "row 3: .*'three'"),
        (TABLE.assign(x=[[1]] * 4), "type list"),
        (TABLE.assign(frame=pd.Timestamp("2020-01-01")), "row 1: column 'frame'"),
        (TABLE.assign(frame=0), "row 2: particle '9' appears twice"),
        (TABLE[:0], "no usable rows"),
    ],
)
def test_refusals(tmp_path, data, message):
    with pytest.raises(FluctopError, match=f"run\\..*{message}"):
        read_recording(saved(tmp_path, data), "positions")


@pytest.mark.parametrize("data", [TABLE, GRID])
def test_truncated_files(tmp_path, data):
    path = saved(tmp_path, data)
    whole = path.read_bytes()
    for size in (3, 7, 40, len(whole) - 5):
        path.write_bytes(whole[:size])
        with pytest.raises(FluctopError, match=r"run\..*again"):
            read_recording(path, "positions")


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(FluctopError, match=r"cannot be read.*data\.files"):
            read_recording(path, "positions")
