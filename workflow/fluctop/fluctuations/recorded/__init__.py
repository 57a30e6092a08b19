"""From a Recording to coefficients with errors."""
