"""Formulas from the config: parsed against a whitelist into a tree, and never executed as Python."""
