"""Flat states on a periodic box, measured to a precision: fluctop chooses the size, the times and the estimator."""
