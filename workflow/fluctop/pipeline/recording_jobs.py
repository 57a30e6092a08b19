"""The jobs that lead from recordings to the measured tables."""

from pathlib import Path

import numpy as np

from fluctop.core.storage import atomic, write_table
from fluctop.fluctuations.recorded.measure import measure
from fluctop.pipeline.recording_files import RecordingFiles, Source
from fluctop.pipeline.task import Task
from fluctop.recordings import read
from fluctop.recordings.example import brownian_tracks
from fluctop.recordings.store import content_digest, load_recording, save_recording
from fluctop.study.schema import Study


def generate_example(task: Task, study: Study, run: int) -> None:
    data = study.data
    assert data and data.example and data.domain
    rng = np.random.default_rng([study.seed, run])
    step = np.sqrt(2 * data.example.diffusivity * data.frame_interval)
    tracks = brownian_tracks(rng, data.example.particles, data.example.frames, data.domain[1] - data.domain[0], step)
    tracks["x"] = (tracks["x"] + data.domain[0]) / data.length_scale
    with atomic(task.output.tracks) as file:
        tracks.to_csv(file, index=False, float_format="%.8g")


def read_recording(task: Task, source: Source) -> None:
    reading = dict(source.reading)
    reading["topology"] = reading["topology"] and Path(reading["topology"])
    recording = read.read_recording(task.input.generated or Path(source.file), **reading)
    save_recording(task.output.recording, recording, task.settings)


def aggregate_fluctuations(task: Task, study: Study, sources: RecordingFiles) -> None:
    assert study.data
    # A copy of a run is no independent repeat, and would make the mean increment swallow its fluctuations.
    first: dict[str, str] = {}
    distinct, copies = [], []
    for name, path in zip(sources.files, task.input.recordings, strict=True):
        original = first.setdefault(content_digest(path), name)
        if original == name:
            distinct.append(path)
        else:
            copies.append(f"{name} repeats {original}, and was left out.")
    found = measure(
        lambda: map(load_recording, distinct), study.data.settings(), study.lattice.elements, study.model.force
    )
    header = {
        "domain": found.grid.domain,
        "variance_factor": found.variance_factor,
        "warnings": found.warnings + copies,
        "data": found.notes,
    }
    write_table(task.output.fluctuations, found.table, task.stamp("fluctuations") | header)
    write_table(task.output.checks, found.by_lag, task.stamp("checks"))
