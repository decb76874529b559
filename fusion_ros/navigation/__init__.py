"""Runs an inertial filter with its aiding: heading search, noise learning and smoothing."""
