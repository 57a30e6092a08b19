"""Lattice models, given by their jump rate, and their exact simulation."""
