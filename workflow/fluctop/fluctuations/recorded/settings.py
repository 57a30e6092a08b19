"""What the user says about the recordings. The names are those of the config's `data` keys."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    kind: str = "positions"
    identities: bool = True
    particle_named: bool = False  # the user has said which column holds the identities, or that none does
    frame_interval: float = 1.0
    length_scale: float = 1.0
    domain: tuple[float, float] | None = None
    periodic: bool = False
    lag: int = 1
    remove_drift: bool = False
    correct_kinks: bool = True
