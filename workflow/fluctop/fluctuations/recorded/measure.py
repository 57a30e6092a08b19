"""From recorded runs to coefficients with errors, the estimate against the lag, and warnings."""

from fluctop.fluctuations.recorded.by_hats import measure_by_hats
from fluctop.fluctuations.recorded.by_species import measure_by_species
from fluctop.fluctuations.recorded.by_waves import measure_by_waves
from fluctop.fluctuations.recorded.result import Measurement
from fluctop.fluctuations.recorded.settings import Settings
from fluctop.fluctuations.recorded.survey import Runs, survey


def measure(runs: Runs, data: Settings, elements: int | None, force: str) -> Measurement:
    """`force` is a formula in rho or "measured". Without `elements`, the mesh is chosen."""
    route = measure_by_waves if data.uses_waves(force) else measure_by_hats
    route = measure_by_species if data.mixture else route
    return route(survey(runs, data), data, elements, force)
