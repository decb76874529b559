"""Robots in Gazebo that steer by a live node, for `scripts/simulate.py`."""
