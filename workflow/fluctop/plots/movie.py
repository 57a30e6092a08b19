"""An evolution as H.264. The axes are drawn once, and each frame only adds its curves."""

from contextlib import closing, suppress
from pathlib import Path

import imageio_ffmpeg
from matplotlib.backends.backend_agg import FigureCanvasAgg

from fluctop.core.problem import FRAMES
from fluctop.plots.evolution import Evolution, draw_frame, legend, panels

SIZE, DPI = (6.4, 4.8), 125  # H.264 needs an even number of pixels each way
FRAME_RATE = 20
ENCODING = ["-preset", "veryfast", "-threads", "1", "-movflags", "+faststart", "-f", "mp4"]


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

    writer = imageio_ffmpeg.write_frames(
        f"file:{path}",
        canvas.get_width_height(),
        pix_fmt_in="rgba",
        fps=FRAME_RATE,
        codec="libx264",
        quality=None,
        macro_block_size=2,
        ffmpeg_log_level="error",
        output_params=[*ENCODING, "-metadata", f"comment={note}"],
    )
    with closing(writer), suppress(OSError):  # the check below also covers an encoder that ended early
        writer.send(None)
        for scene, time in zip(scenes, frames["time"][:, 0], strict=True):
            canvas.restore_region(background)
            clock.set_text(f"t = {time:.3g}")
            for artist in [*scene, clock]:
                figure.draw_artist(artist)
            writer.send(canvas.buffer_rgba())
    _check_finished(path)


def _check_finished(path: Path) -> None:
    """The writer ignores ffmpeg's exit status. The last thing that ffmpeg does is to move the index to the front."""
    with path.open("rb") as file:
        if b"moov" not in file.read(64):
            raise OSError("ffmpeg did not finish the movie")
