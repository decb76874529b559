"""Rotations and the Earth."""
