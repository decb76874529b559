"""Rotations and the Earth.

For callers, on numpy arrays: `quaternion`, `conversions`, `attitude`, `earth` and `magnetic`.
For kernels, on tuples: `spatial`, `angles` and `level`.
"""
