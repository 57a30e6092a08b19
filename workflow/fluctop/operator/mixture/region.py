"""Where the fit of a mixture holds: within the convex hull of its sound states, and away from the doubted ones."""

import itertools
import math

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from fluctop.operator.doubts import GRAZING
from fluctop.operator.mixture.laws import MixtureLaws
from fluctop.operator.mixture.space import Mixture

TOLERANCE = 1e-3  # of the probed range, by which a composition may lie outside it
MAX_NAMED = 4  # compositions in one message
OUTSIDE = "It lies outside the probed range, where the fit extrapolates. Add states there."
UNSTABLE = (
    "The fitted entropy is not concave there, so the mixture would separate and D has a negative eigenvalue. Add "
    "states there, or avoid these compositions."
)


def named(mixture: Mixture, density: np.ndarray) -> str:
    """One composition, as in 'A = 0.1, B = 0.2'."""
    return ", ".join(f"{name} = {x:.4g}" for name, x in zip(mixture.species, mixture.whole(density), strict=True))


def listed(mixture: Mixture, compositions: np.ndarray) -> str:
    more = len(compositions) - MAX_NAMED
    return "; ".join(named(mixture, each) for each in compositions[:MAX_NAMED]) + f" and {more} more" * (more > 0)


def faces(states: np.ndarray) -> np.ndarray:
    """Rows (a, b) such that a·ρ + b is the distance beyond a face of the states' hull, in shares of their range."""
    low = states.min(axis=0)
    span = np.ptp(states, axis=0)
    planes = np.array([[-1.0, 0], [1, -1]]) if len(low) == 1 else ConvexHull((states - low) / span).equations
    planes = planes[np.unique(planes.round(9), axis=0, return_index=True)[1]]
    normals = planes[:, :-1] / span
    return np.column_stack([normals, planes[:, -1] - normals @ low])


def beyond(states: np.ndarray, density: np.ndarray) -> np.ndarray:
    """How far each composition (n, free) lies outside the states' hull, in shares of their range; negative inside."""
    distance = np.full(len(density), -np.inf)
    for face in faces(states):
        distance = np.maximum(distance, density @ face[:-1] + face[-1])
    return distance


def grid(states: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced compositions in the states' hull, from a box of about `count`, and the states themselves."""
    low = states.min(axis=0)
    span = np.ptp(states, axis=0)
    steps = np.linspace(0, 1, math.ceil(count ** (1 / len(low)) - 1e-9))
    box = low + span * np.array(list(itertools.product(steps, repeat=len(low))))
    points = np.vstack([states, box[beyond(states, box) < 1e-9]])
    return points[np.unique(np.rint((points - low) / span * 1e9), axis=0, return_index=True)[1]]


def nearby_doubt(operator: MixtureLaws, density: np.ndarray) -> np.ndarray:
    """For each composition (n, free), the index of the doubted state whose gap it lies in, or else -1.

    The gap holds what is nearer to that state than to any sound one, and reaches almost to the nearest sound one.
    """
    if not len(operator.doubted):
        return np.full(len(density), -1)
    every = np.vstack([operator.states, operator.doubted])
    states, doubted, points = (_in_steps(every, each) for each in (operator.states, operator.doubted, density))
    sound = KDTree(states)
    distance, index = KDTree(doubted).query(points)
    reach = (1 - GRAZING) * sound.query(doubted)[0]
    return np.where(distance <= np.maximum(reach[index], sound.query(points)[0]), index, -1)


def _in_steps(sweep: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Each density as its place among the values that the sweep gave it, however they are spaced."""
    places = []
    for values, wanted in zip(np.sort(sweep.T), density.T, strict=True):
        levels = values[np.r_[True, np.diff(values) > 0.01 * np.minimum(values[1:], np.ptp(values))]]
        places.append(np.interp(wanted, levels, np.arange(len(levels))))
    return np.column_stack(places)


def unstable(operator: MixtureLaws, density: np.ndarray) -> np.ndarray:
    """Whether χ fails to be positive at each composition (n, free)."""
    found = np.zeros(len(density), bool)
    if operator.entropy.basis.degree:
        inside = operator.mixture.room(density) > 0
        found[inside] = np.linalg.eigvalsh(operator.entropy.stiffness(density[inside]))[:, 0] <= 0
    return found


def reasons_at(operator: MixtureLaws, density: np.ndarray) -> np.ndarray:
    """Why the fit is doubted at each composition (n, free), or ''."""
    reasons = np.array([*operator.reasons, ""])[nearby_doubt(operator, density)]
    return np.where((reasons == "") & unstable(operator, density), UNSTABLE, reasons)


def range_warnings(operator: MixtureLaws, visited: np.ndarray) -> list[str]:
    """What to say of a profile that takes the `visited` compositions, (..., free)."""
    mixture = operator.mixture
    visited = visited.reshape(-1, mixture.free)
    cells = np.rint(visited / np.ptp(operator.states, axis=0) * (4 / TOLERANCE))
    visited = visited[np.unique(cells @ (1e4 * np.pi) ** np.arange(mixture.free), return_index=True)[1]]
    warnings = []
    met = np.setdiff1d(nearby_doubt(operator, visited), -1)
    if len(met):
        warnings.append(
            f"passes through doubted compositions, at or near {listed(mixture, operator.doubted[met])}, where the fit "
            f"only bridges a gap and its band does not hold. {operator.reasons[met[0]]}"
        )
    if (separating := unstable(operator, visited)).any():
        warnings.append(f"reaches {named(mixture, visited[separating][0])}. {UNSTABLE}")
    distance = beyond(operator.states, visited)
    if distance.max() > TOLERANCE:
        warnings.append(
            f"leaves the probed range, so the fit extrapolates: it reaches {named(mixture, visited[distance.argmax()])}"
            f", which is {100 * distance.max():.2g}% of the range outside the sound states. Add states there."
        )
    return warnings
