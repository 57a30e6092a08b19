"""Fits that extend the measured entries to every state, and the operator file."""
