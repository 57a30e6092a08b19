"""Each kind of fault in real recordings gives the right D, or a doubt that names its cause and its cure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fluctop import FluctopError
from fluctop.recordings.read import read_recording
from fluctop.recordings.recording import Occupations, Positions
from tests.recordings import writers
from tests.recordings.known import found_in, found_in_files
from tests.recordings.soft import cloud
from tests.recordings.writers import BOX, exclusion, tracks, walk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

WALK = walk(1, 200, 150)
RING = {"periodic": True, "domain": [0, BOX]}
EXCLUSION = {"force": "-log(rho/(1 - rho))", "kind": "occupations", "periodic": True}
TIMED = {"dump": writers.dump, "gro": writers.gro, "extxyz": writers.extxyz, "gsd": writers.gsd, "h5md": writers.h5md}
TIMED["xtc"] = writers.binary


def recorded(x, identities=True):
    frame, particle = np.indices(x.shape[:2]).reshape(2, -1)
    return [Positions(frame, x[:, :, 0].ravel() % BOX, particle if identities else None)]


def saved(folder, table, name="tracks.csv"):
    table.to_csv(folder / name, index=False, float_format="%.5f")
    return folder / name


def assert_right(found, diffusivity=0.1, warnings=0):
    """The collective D within its errors, and that of single particles, which is far more precise, within 2.5%."""
    notes = found.notes
    assert abs(notes["diffusivity"] - diffusivity) < 3 * notes["diffusivity_se"] < 0.3 * diffusivity
    assert notes.get("self_diffusivity", diffusivity) == pytest.approx(diffusivity, rel=0.025)
    assert len(found.warnings) == warnings, found.warnings
    assert found.coefficients["reliable"].all()


def assert_doubted(found, *phrases):
    assert not found.coefficients["reliable"].any()
    for phrase in phrases:
        assert any(phrase in warning for warning in found.warnings), found.warnings
    assert phrases[0] in found.coefficients["doubt"][0]


# Time


@pytest.mark.parametrize("suffix", TIMED)
def test_a_restart_supersedes_what_came_since_its_checkpoint(tmp_path, suffix):
    """The run that crashed went another way, and the joined parts share their end frames."""
    frames = np.r_[0:60, 45:80, 79:100]
    x = WALK[frames, :40] % BOX
    x[46:60] = walk(2, 14, 40) % BOX
    TIMED[suffix](path := tmp_path / f"run.{suffix}", x, 100 * frames)
    found = read_recording(path, "positions")
    assert found.dropped == {"superseded by a restart": 15 * 40, "repeats the time step before it": 40}
    assert np.array_equal(found.frame, np.repeat(np.arange(100), 40))
    assert found.position - found.box[0] == pytest.approx(WALK[:100, :40, 0].ravel() % BOX, abs=2e-3)


@pytest.mark.parametrize("name", ["run.dcd", "run.xyz", "run.npy", "XDATCAR", "renumbered.xtc", "renumbered.csv"])
def test_repeated_frames_are_found_where_no_clock_shows_them(tmp_path, name):
    x, path = WALK[np.r_[0:60, 45:80, 79:100], :40] % BOX, tmp_path / name
    write = {
        ".xyz": lambda: writers.xyz(path, x, ["a gas"] * len(x)),
        ".npy": lambda: np.save(path, x),
        ".csv": lambda: saved(tmp_path, tracks(x), name),
        "": lambda: writers.xdatcar(path, x, np.r_[1:61, 1:36, 1:22]),
    }
    write.get(path.suffix, lambda: writers.binary(path, x))()
    found = read_recording(path, "positions")
    assert found.dropped == {"in a frame that repeats another": 16 * 40}
    assert np.array_equal(found.frame, np.repeat(np.arange(100), 40))
    assert found.position == pytest.approx(WALK[:100, :40, 0].ravel() % BOX, abs=2e-3)


def test_a_camera_that_stalls_leaves_a_gap(tmp_path):
    frames = np.arange(200)
    frames[10::10] -= 1
    found = read_recording(saved(tmp_path, tracks(WALK[frames])), "positions")
    assert np.array_equal(np.unique(found.frame), np.unique(frames))


@pytest.mark.parametrize("identities", [True, False])
def test_restarts_in_a_table(tmp_path, identities):
    frames = np.r_[0:120, 100:160, 159:200]
    x = WALK[frames]
    x[101:120] = walk(2, 19, 150)
    found = read_recording(saved(tmp_path, tracks(x, frames)), "positions", identities=identities)
    assert sum(found.dropped.values()) == 21 * 150
    assert found.position == pytest.approx(WALK[:, :, 0].ravel(), abs=1e-5)


def test_a_restart_in_occupations(tmp_path):
    counts, frames = exclusion(1, 60), np.r_[0:40, 30:60]
    table = pd.DataFrame(counts[frames]).add_prefix("site").assign(time=0.25 * frames)
    found = read_recording(saved(tmp_path, table), "occupations")
    assert np.array_equal(found.counts, counts)
    assert (found.dropped, found.clock.ticks) == ({"superseded by a restart": 10}, [0.25])


def test_two_runs_in_one_dump_are_both_kept(tmp_path):
    writers.dump(tmp_path / "run.dump", np.r_[WALK[:100], walk(2, 100, 150)] % BOX, 100 * np.r_[0:100, 0:100])
    found = found_in_files(tmp_path / "run.dump", periodic=True)
    assert_right(found)
    assert (found.notes["runs"], found.notes["rows"]) == (2, 30_000)


def test_files_that_overlap_count_their_frames_once():
    whole = recorded(WALK)[0]
    parts = [Positions(whole.frame[rows], whole.position[rows], whole.particle[rows]) for rows in np.s_[:18000, 12000:]]
    found = found_in(parts, 8, **RING)
    assert_right(found)
    assert found.notes["dropped"] == {"in frames that another file has too": 6000}


@pytest.mark.parametrize("later", [5, 2.5])
@pytest.mark.parametrize("where", ["two dumps", "one dump", "one table"])
def test_intervals_that_change(tmp_path, where, later):
    times = np.r_[0:100, 100 + later * np.arange(100)]
    steps = np.diff(WALK, axis=0, prepend=WALK[:1]) * np.sqrt(np.diff(times, prepend=0))[:, None, None]
    x = WALK[0] + np.cumsum(steps, axis=0)
    paths = [tmp_path / "a.dump", tmp_path / "b.dump"][: 1 + (where == "two dumps")]
    for path, part in zip(paths, np.split(np.arange(200), len(paths)), strict=True):
        writers.dump(path, x[part] % BOX, (100 * times[part]).astype(int), columns="x y")
    if where == "one table":
        paths = saved(tmp_path, tracks(x % BOX).assign(time=np.repeat(times, 150)))
    found = found_in_files(paths, **RING)
    assert_right(found, warnings=1)
    assert (f"{later:g} in" if where == "one table" else f"{100 * later:g} steps in") in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "tick", "keys"),
    [
        ("t [sec]", 0.5, {"columns": {"frame": "t [sec]"}, "frame_interval": 0.5}),
        ("t [sec]", 2, {"columns": {"frame": "t [sec]"}, "frame_interval": 2}),
        ("Zeit", 0.5, {"columns": {"frame": "Zeit"}}),
        ("Time", 1 / 24, {}),
    ],
)
def test_a_time_column_and_no_frame(tmp_path, name, tick, keys):
    table = tracks(WALK).query("frame != 50")
    table[name] = (table.pop("frame") * tick).round(2)
    assert_right(found_in_files(saved(tmp_path, table), **keys), 0.1 / tick)


def test_times_may_still_count_frames_and_may_contradict_the_key(tmp_path):
    table = tracks(WALK).rename(columns={"frame": "time"})
    path = saved(tmp_path, table.assign(time=500 * table["time"]))
    assert_right(found_in_files(path, columns={"frame": "time"}, frame_interval=0.001, lag=500), 0.2)
    assert_right(found_in_files(path, frame_interval=0.5), 0.2)
    assert "own times are 500 apart" in found_in_files(path, frame_interval=2).warnings[0]


@pytest.mark.parametrize("suffix", ["dump", "gro", "csv"])
def test_a_file_for_each_frame(tmp_path, suffix):
    """Their names sort as text, and each lists its atoms in its own order."""
    paths = sorted(tmp_path / f"snap.{100 * frame}.{suffix}" for frame in range(60))
    for path in paths:
        step = int(path.name.split(".")[1])
        x = WALK[None, step // 100] % BOX
        if suffix == "csv":
            saved(tmp_path, tracks(x).drop(columns="frame").sample(frac=1, random_state=step), path.name)
        else:
            TIMED[suffix](path, x, [step])
    keys = RING | {"columns": {"frame": None}}
    found, whole = found_in_files(paths, **keys), found_in(recorded(WALK[:60]), 8, **RING)
    assert found.notes["runs"] == 1
    for name in ("diffusivity", "self_diffusivity"):
        assert found.notes[name] == pytest.approx(whole.notes[name], rel=1e-3)
    with pytest.raises(FluctopError, match="holds one frame"):
        found_in_files(paths[:1], **keys)


def test_frames_are_told_from_runs_by_the_numbers_in_their_names(tmp_path):
    for frame, run in np.ndindex(20, 2):
        writers.dump(tmp_path / f"step{frame}_run{run}_T300.dump", WALK[None, 100 * run + frame] % BOX, [frame])
    found = found_in_files(sorted(tmp_path.iterdir()), 4, periodic=True)
    assert found.notes["runs"] == 2 and found.notes["self_diffusivity"] == pytest.approx(0.1, rel=0.05)


# Box


@pytest.mark.parametrize("stored", ["wrapped", "images", "steps", "unscaled", "unscaled and wrapped"])
@pytest.mark.parametrize("suffix", ["dump", "dcd"])
def test_a_box_that_changes(tmp_path, suffix, stored):
    rng = np.random.default_rng(3)
    boxes = BOX * (1 + 0.003 * rng.normal(size=len(WALK)))
    box, images = boxes[:, None, None], rng.integers(-3, 4, WALK.shape[1:])
    wrapped = WALK / BOX % 1 * box
    steps = np.diff(wrapped, axis=0, prepend=wrapped[:1])
    x = {
        "wrapped": wrapped,
        "images": (WALK / BOX + images) * box,
        "steps": wrapped[0] + np.cumsum(steps - box * np.rint(steps / box), axis=0),
        "unscaled": WALK + BOX * images,
        "unscaled and wrapped": WALK % box,
    }[stored]
    TIMED.get(suffix, writers.binary)(path := tmp_path / f"run.{suffix}", x, boxes=boxes)
    assert_right(found_in_files(path, periodic=True))


def test_a_box_that_shrinks_is_doubted(tmp_path):
    boxes = np.linspace(BOX, 80, len(WALK))
    writers.dump(tmp_path / "run.dump", WALK / BOX % 1 * boxes[:, None, None], boxes=boxes)
    assert_doubted(found_in_files(tmp_path / "run.dump", periodic=True), "The box changes by")


@pytest.mark.parametrize("boxed", [True, False])
def test_runs_in_different_boxes(boxed):
    runs = [
        replace(recorded(walk(seed, 200, 150, box) % box)[0], box=(0, box) if boxed else None)
        for seed, box in enumerate((60, 100))
    ]
    found = found_in(runs, 8, periodic=True)
    assert_right(found)
    assert found.coefficients["density"] == pytest.approx([1.5, 2.5], rel=0.01)
    assert found.table["k_diag"].mean() * found.grid.spacing / 2 == pytest.approx(0.1 * 2, rel=0.1)


# Identity


@pytest.mark.parametrize("unlinked", [-1, 0, "none"])
def test_spots_in_no_track(tmp_path, unlinked):
    table = tracks(WALK).eval("particle = particle + 1").astype({"particle": object})
    lost = np.random.default_rng(4).random(len(table)) < 0.01
    table.loc[lost, "particle"] = unlinked
    found = found_in_files(saved(tmp_path, table))
    assert_right(found)
    assert found.notes["dropped"]["not linked to a track"] == lost.sum()


def test_a_track_that_splits_is_not_followed_across_the_split(tmp_path):
    table = tracks(WALK).query("not (particle == 0 and frame > 102)").copy()
    table.loc[(table.particle == 1) & (table.frame >= 100), "particle"] = 0
    found = found_in_files(saved(tmp_path, table), 4, lag=5)
    assert found.notes["dropped"]["share their track and frame with another spot"] == 6
    assert found.notes["self_diffusivity"] == pytest.approx(0.1, rel=0.04) and found.warnings == []


def test_several_runs_under_the_same_ids_are_refused(tmp_path):
    with pytest.raises(FluctopError, match=r"several runs.*own file"):
        read_recording(saved(tmp_path, pd.concat([tracks(WALK[:20]), tracks(WALK[20:40])])), "positions")


def test_ids_that_pass_to_other_particles():
    x = WALK.copy()
    x[100:, :30] = x[100:, 29::-1]
    assert_doubted(found_in(recorded(x), 8, **RING), "A few steps leap")


@pytest.mark.parametrize("keys", [{}, RING])
def test_counts_that_flicker(keys):
    kept = np.random.default_rng(5).random(WALK.shape[:2]).ravel() > 0.002
    run = Positions(np.repeat(np.arange(200), 150)[kept], (WALK % BOX if keys else WALK)[:, :, 0].ravel()[kept], None)
    assert_doubted(found_in([run], 8, identities=False, **keys), "number of spots flickers", "data.identities")


def test_the_atoms_of_molecules(tmp_path):
    x = np.repeat(WALK[:, :100], 3, axis=1) + np.tile([[0, 0, 0], [0.1, 0, 0], [-0.05, 0.1, 0]], (100, 1))
    writers.dump(path := tmp_path / "run.dump", x % BOX, types=np.tile([1, 2, 2], 100))
    phrases = "move together", "single-particle D = 0.", "2 atom types were pooled", "data.select"
    assert_doubted(found_in_files(path, periodic=True), *phrases)
    assert_right(found_in_files(path, periodic=True, select="type 1"))


def test_molecules_without_identities_in_a_short_recording():
    x = (np.repeat(WALK[:, :80, :2], 2, axis=1) + np.tile([[0, 0], [0.2, 0.1]], (80, 1))) % BOX
    assert_doubted(found_in([cloud(x, BOX)], axis="xy", periodic=True), "contradicts the data", "one molecule")


def test_types_are_pooled_only_if_they_diffuse_alike(tmp_path):
    types = np.arange(150) % 2 + 1
    writers.dump(path := tmp_path / "run.dump", WALK % BOX, types=types)
    assert_right(found_in_files(path, periodic=True))
    writers.dump(path, (WALK[0] + (WALK - WALK[0]) * types[:, None]) % BOX, types=types)
    assert_doubted(found_in_files(path, periodic=True), "2 atom types were pooled", "data.select")


def test_stuck_particles_are_left_out_but_rare_hoppers_are_not():
    rng = np.random.default_rng(6)
    stuck = rng.uniform(0, BOX, (50, 3)) + rng.normal(0, 0.03, (200, 50, 3))
    found = found_in(recorded(np.concatenate([WALK, stuck], axis=1)), 8, **RING)
    assert_right(found, warnings=1)
    assert found.notes["dropped"] == {"of particles that are stuck": 10_000}
    hops = WALK[0] + np.cumsum(rng.choice([-1, 0, 1], WALK.shape, p=[0.004, 0.992, 0.004]), axis=0)
    assert found_in(recorded(hops), 8, **RING).notes["dropped"] == {}


# Motion


@pytest.mark.parametrize("axis", ["x", "xy"])
@pytest.mark.parametrize("identities", [True, False])
def test_a_shared_drift(tmp_path, identities, axis):
    np.save(path := tmp_path / "run.npy", (WALK + 0.5 * np.arange(200)[:, None, None]) % BOX)
    keys = {"periodic": True, "domain": [[0, BOX]] * len(axis), "identities": identities, "axis": axis}
    found = found_in_files(path, **keys)
    assert_doubted(found, "share a drift", "data.remove_drift")
    assert len(found.warnings) == 1
    assert_right(found_in_files(path, remove_drift=True, **keys))


@pytest.mark.parametrize("axis", ["x", "xy"])
def test_a_stage_that_wanders_needs_identities(axis):
    x = (WALK + np.cumsum(np.random.default_rng(8).normal(0, 0.3, (200, 1, 3)), axis=0))[:, :, : len(axis)] % BOX
    run, keys = cloud(x, BOX), {"axis": axis, "periodic": True, "remove_drift": True}
    assert_doubted(found_in([run], 8, identities=False, **keys), "changes from frame to frame", "Link the spots")
    assert_right(found_in([replace(run, particle=np.arange(30_000) % 150)], 8, **keys))


@pytest.mark.parametrize("identities", [True, False])
def test_ballistic_motion(identities):
    velocity = np.random.default_rng(7).normal(0, 0.2, WALK.shape[1:])
    x = WALK[0] + (velocity - velocity.mean(axis=0)) * np.arange(300)[:, None, None]
    found = found_in(recorded(x, identities), 8, **RING, identities=identities)
    assert_doubted(found, "D doubles with the lag", "ballistic")
    assert len(found.warnings) == 1


@pytest.mark.parametrize(("pull", "identities"), [(0.5, True), (0.04, True), (0.1, False)])
def test_confined_motion(pull, identities):
    steps, offset = np.diff(walk(8, 400, 150), axis=0), np.zeros((400, 150, 3))
    for frame, step in enumerate(steps):
        offset[frame + 1] = (1 - pull) * offset[frame] + step
    assert_doubted(found_in(recorded(WALK[0] + offset, identities), 8, **RING), "confined")


def test_localisation_errors_are_doubted_at_a_short_lag():
    x = WALK + np.random.default_rng(9).normal(0, 0.3, WALK.shape)
    assert_doubted(found_in(recorded(x), 8, **RING, lag=1), "not levelled off", "Localisation errors", "data.lag")
    found = found_in(recorded(x), 8, **RING)
    assert found.notes["lag"] >= 4 and float(found.warnings[0].split("about ")[1][:-1]) == pytest.approx(0.1, rel=0.05)


def test_the_lag_and_the_mesh_are_chosen_to_outlast_the_blur_of_an_exposure():
    """An exposure as long as the frame takes a third off D at a lag of one."""
    blurred = walk(10, 8000, 200, diffusivity=0.005).reshape(2000, 4, 200, 3).mean(axis=1)
    assert_doubted(found_in(recorded(blurred), **RING, lag=1), "not levelled off", "Motion blur")
    found = found_in(recorded(blurred), **RING)
    assert_right(found, 0.02)
    assert found.notes["lag"] >= 16 and found.grid.elements < 20


# Occupations


def test_columns_sorted_as_text_and_columns_that_are_no_sites(tmp_path):
    counts = exclusion(2)
    table = pd.DataFrame(counts).add_prefix("site").assign(energy=-1.5, total=100, frame=range(300))
    found = found_in_files(saved(tmp_path, table.sort_index(axis=1)), 10, **EXCLUSION)
    assert_right(found, 0.5)
    assert found.notes["dropped"] == {"columns that are not sites": 2}
    numbered = pd.DataFrame(counts).rename(columns=str).sort_index(axis=1)
    assert np.array_equal(read_recording(saved(tmp_path, numbered), "occupations").counts, counts)
    beside = numbered.assign(replica=1, T=0.8)
    assert np.array_equal(read_recording(saved(tmp_path, beside), "occupations").counts, counts)
    with pytest.raises(FluctopError, match="'site8' follows column 'site6'"):
        read_recording(saved(tmp_path, table.drop(columns="site7")), "occupations")


@pytest.mark.parametrize(
    ("column", "cause"),
    [(100, "sum of the others"), (0.37, "fractions"), (300, "far larger"), (np.arange(50), "rises")],
)
def test_a_nameless_column_that_is_no_site(tmp_path, column, cause):
    np.save(tmp_path / "run.npy", np.column_stack([exclusion(2, 50), np.broadcast_to(column, 50)]))
    with pytest.raises(FluctopError, match=f"column 200 .*{cause}"):
        read_recording(tmp_path / "run.npy", "occupations")


def test_nameless_columns_out_of_order():
    counts = exclusion(2)[:, sorted(range(200), key=str)]
    assert_doubted(found_in([Occupations(np.arange(300), counts)], 10, **EXCLUSION), "not in the order of their sites")


def test_a_force_that_contradicts_the_data(tmp_path):
    writers.spparks(path := tmp_path / "dump.lattice", exclusion(3))
    assert_right(found_in_files(path, 10, **EXCLUSION), 0.5)
    assert_doubted(found_in_files(path, 10, periodic=True), "model.force contradicts the data", "measured")
