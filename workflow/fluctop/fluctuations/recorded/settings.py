"""What the user says about the recordings. The names are those of the config's `data` keys."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    axis: str = "x"
    identities: bool = True
    particle_named: bool = False  # the user has said which column holds the identities, or that none does
    frame_interval: float = 1.0
    length_scale: float = 1.0
    domain: tuple[tuple[float, float], ...] | None = None  # an interval for each axis
    periodic: tuple[bool, ...] = (False,)  # for each axis
    lag: int | None = None  # in frames; None to have it chosen
    remove_drift: bool = False
    correct_kinks: bool = True


def uses_waves(axis: str, force: str) -> bool:
    """Whether a study is measured from Fourier waves, and not from the paper's hats."""
    return len(axis) > 1 or force == "measured"
