"""Readers of the files that trackers and simulators write. They measure nothing."""
