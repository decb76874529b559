"""Inertial navigation: one state and one motion model, under four kinds of Kalman filter."""
