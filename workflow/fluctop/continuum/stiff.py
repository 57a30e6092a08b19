"""M dρ/dt = K(ρ) F(ρ) for a symmetric K, by the L-stable Rosenbrock method RODAS of Hairer and Wanner.

scipy's stiff solvers take no mass matrix, and M⁻¹K is dense. Here a step costs one sparse factorisation, linear in
the nodes. The Jacobian is assembled from flows through elements, so mass is conserved to rounding. Dirichlet nodes
are the algebraic equations 0 = value(t) - ρ.
"""

import numpy as np
from scipy.sparse.linalg import splu

from fluctop.continuum.mesh import Mesh
from fluctop.core.interrupt import stop_if_interrupted
from fluctop.operator.thermodynamics import Equation

TOLERANCE = 1e-6  # on the third-order companion's error; the fourth-order step that is kept does far better
MAX_STEPS = 20_000
GAMMA = 0.25
TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
DRIFTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
STATES = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)


def _jacobian_blocks(mesh: Mesh, equation: Equation, density: np.ndarray) -> np.ndarray:
    left, right = density[:, mesh.left], density[:, mesh.right]
    step_left, step_right = (3e-8 * np.minimum(end, mesh.capacity - end) + np.spacing(end) for end in (left, right))
    flow = mesh.flow(equation, left, right)
    slopes = np.array(
        [
            (mesh.flow(equation, left + step_left, right) - flow) / step_left,
            (mesh.flow(equation, left, right + step_right) - flow) / step_right,
        ]
    )
    return np.array([-slopes, slopes])


def rosenbrock_step(
    mesh: Mesh, equation: Equation, density: np.ndarray, time: float, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The density after one step, and an estimate of its error. Both are NaN if a stage is inadmissible."""
    matrix = mesh.mass_blocks(len(density)) / (GAMMA * dt) - _jacobian_blocks(mesh, equation, density)
    try:
        factors = splu(mesh.assemble(np.nan_to_num(matrix), 1.0), permc_spec="NATURAL", diag_pivot_thresh=0.01)
    except RuntimeError:  # singular
        return density * np.nan, density * np.nan
    if mesh.fixed:
        ends = mesh.problem.ends(time + dt * np.array([*TIMES, 1e-4, 2e-4])).T
        change = (4 * ends[-2] - ends[-1] - 3 * ends[0]) / 2e-4  # dt times the values' rate of change
    stages = np.zeros((6, *density.shape))
    flat, (own, other) = stages.reshape(6, -1), mesh.element_mass[0]
    for i in range(6):
        state = density + (STATES[i] @ flat[:i]).reshape(density.shape)
        earlier = (COUPLINGS[i] @ flat[:i]).reshape(density.shape) / dt
        left, right = earlier[:, mesh.left], earlier[:, mesh.right]
        load = mesh.load(equation, state) + mesh.scatter(own * left + other * right, other * left + own * right)
        if mesh.fixed:
            load[:, mesh.fixed] = ends[i] - state[:, mesh.fixed] + DRIFTS[i] * change
        flat[i] = factors.solve(load.ravel())
    return state + stages[-1], stages[-1]


def _skips_a_change(mesh: Mesh, time: float, step: float) -> bool:
    """Whether a Dirichlet value strays from a straight line within the step, where no stage might see it."""
    if not (mesh.problem.left or mesh.problem.right):
        return False
    values = mesh.problem.ends(np.linspace(time, time + step, 1025)).T
    strays = np.abs(values - np.linspace(values[0], values[-1], len(values))).max(axis=0)
    return bool(np.any(strays > 0.01 * values[0] + np.abs(values[-1] - values[0])))


def integrate_stiff(mesh: Mesh, equation: Equation, members: int, least_room: float = 0.0) -> np.ndarray:
    """Densities at the output times, (times, members, nodes). Coming within `least_room` of empty or full counts
    as divergence."""
    times = mesh.problem.times
    density = np.tile(mesh.problem.start(), (members, 1))
    frames, time, dt, shortest = [density], 0.0, times[1] / 4, times[1] * 1e-12
    for _ in range(MAX_STEPS):
        stop_if_interrupted()
        remaining = times[len(frames)] - time
        step = remaining / np.ceil(remaining / dt)
        while step > shortest and _skips_a_change(mesh, time, step):
            step /= 2
        proposed, errors = rosenbrock_step(mesh, equation, density, time, step)
        room = np.minimum(density, mesh.capacity - density)
        if room.min() < least_room:
            error = np.inf
            break
        errors[:, mesh.fixed] = 0
        scaled = errors / (TOLERANCE * (room + 0.1 * room.mean()))
        error = np.sqrt(np.mean(scaled**2, axis=1)).max() if mesh.admissible(proposed) else np.inf
        dt = step * np.clip(0.9 / max(error, 1e-9) ** 0.25, 0.2, 6)
        # No step is short enough to resolve a jump in a Dirichlet value, so the shortest one passes over it.
        if error <= 1 or (step <= shortest and error < np.inf):
            density, time = proposed, time + step
            if step == remaining:
                time = times[len(frames)]
                frames.append(density)
            if len(frames) == len(times):
                return np.array(frames)
        elif step <= shortest:
            break
        dt = max(dt, shortest / 2)
    node = int(np.argmin(room[0]) if error == np.inf else np.argmax(np.abs(scaled).max(axis=0)))
    cause = (
        "The data changes too fast there, end_time is far beyond the steady state, or the force is at fault. "
        "Smooth the initial and boundary data, shorten end_time, or check model.force."
    )
    raise mesh.diverged(time, node, f"the steps shrank to nothing at density {density[0, node]:.3g}. {cause}")
