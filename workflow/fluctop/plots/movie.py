"""An evolution as H.264. The axes are drawn once, and each frame only adds its curves."""

import errno
import subprocess
from pathlib import Path

import imageio_ffmpeg
from matplotlib.backends.backend_agg import FigureCanvasAgg

from fluctop.core.problem import FRAMES
from fluctop.plots.evolution import Evolution, draw_frame, legend, panels

SIZE, DPI = (6.4, 4.8), 125  # H.264 needs an even number of pixels each way
FRAME_RATE = 20


def render(evolution: Evolution, path: Path, note: str) -> None:
    frames = evolution.frames
    figure, main, residual = panels(evolution, "", SIZE)
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    scenes = [draw_frame(main, residual, frames, index) for index in range(FRAMES)]  # these also set the limits
    legend(figure, main)
    for artist in (artist for scene in scenes for artist in scene):
        artist.set(animated=True, in_layout=False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    clock = main.text(1, 1.02, "", transform=main.transAxes, horizontalalignment="right")

    source = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgba",
        "-s",
        "{}x{}".format(*canvas.get_width_height()),
        "-r",
        str(FRAME_RATE),
        "-i",
        "-",
    ]
    target = [
        "-c:v",
        "libx264",
        "-preset",
        "veryfast",
        "-threads",
        "1",
        "-pix_fmt",
        "yuv420p",
        "-movflags",
        "+faststart",
    ]
    command = [
        imageio_ffmpeg.get_ffmpeg_exe(),
        "-v",
        "error",
        *source,
        *target,
        "-metadata",
        f"comment={note}",
        "-f",
        "mp4",
        f"file:{path}",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
        assert encoder.stdin
        for scene, time in zip(scenes, frames["time"][:, 0], strict=True):
            canvas.restore_region(background)
            clock.set_text(f"t = {time:.3g}")
            for artist in [*scene, clock]:
                figure.draw_artist(artist)
            encoder.stdin.write(canvas.buffer_rgba())
        complaint = encoder.communicate()[1].decode(errors="replace")
    if encoder.returncode:
        raise (
            OSError(errno.ENOSPC, complaint)
            if "No space" in complaint
            else OSError(f"ffmpeg failed: {complaint.strip()}")
        )
