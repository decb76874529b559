"""Five textbook models. Change one with `dataclasses.replace`, or copy it to start your own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.kalman.model import Model
from fusion_ros.kalman.spaces import WithAngles


def train_order_0(dt: float = 0.1) -> Model:
    """A train on a straight track, with a speedometer and a position sensor.

    p ← p + v dt, with the input v; z = p.
    """
    return Model(
        title="Train, order 0",
        states=("position (m)",),
        measured=("position (m)",),
        dt=dt,
        **_linear(F=[[1.0]], B=[[dt]], H=[[1.0]]),
        start=(0.0,),
        start_std=(5.0,),
        input_std=(1.0,),
        walk_std=(0.0,),
        measurement_std=(2.0,),
        true_input=lambda t, x: [1.0 + 2.0 * math.sin(0.4 * t)],
    )


def train_order_1(dt: float = 0.1) -> Model:
    """The same train with an accelerometer. Its speed is never measured, but is found.

    p ← p + v dt + a dt²/2, v ← v + a dt, with the input a; z = p.
    """
    return Model(
        title="Train, order 1",
        states=("position (m)", "speed (m/s)"),
        measured=("position (m)",),
        dt=dt,
        **_linear(F=[[1.0, dt], [0.0, 1.0]], B=[[0.5 * dt**2], [dt]], H=[[1.0, 0.0]]),
        start=(0.0, 0.0),
        start_std=(5.0, 1.0),
        input_std=(0.5,),
        walk_std=(0.0, 0.0),
        measurement_std=(2.0,),
        true_input=lambda t, x: [math.cos(0.3 * t)],
    )


def planar_robot(dt: float = 0.1) -> Model:
    """A robot that knows its speed and turn rate. Its heading is found from its positions.

    x ← x + v cosψ dt, y ← y + v sinψ dt, ψ ← ψ + ω dt, with the inputs v and ω; z = (x, y).
    """

    def f(x: Array, u: Array) -> ArrayLike:
        (east, north, heading), (speed, turn_rate) = x, u
        east += speed * dt * math.cos(heading)
        north += speed * dt * math.sin(heading)
        return [east, north, math.remainder(heading + turn_rate * dt, 2.0 * math.pi)]

    def F(x: Array, u: Array) -> ArrayLike:
        step, heading = u[0] * dt, x[2]
        return [[1, 0, -step * math.sin(heading)], [0, 1, step * math.cos(heading)], [0, 0, 1]]

    return Model(
        title="Planar robot",
        states=("x (m)", "y (m)", "heading (rad)"),
        measured=("x (m)", "y (m)"),
        dt=dt,
        linear=False,
        f=f,
        F=F,
        B=lambda x, u: [[dt * math.cos(x[2]), 0.0], [dt * math.sin(x[2]), 0.0], [0.0, dt]],
        h=lambda x: x[:2],
        H=lambda x: np.eye(2, 3),
        start=(0.0, 0.0, 0.0),
        start_std=(1.0, 1.0, 0.3),
        input_std=(0.2, 0.1),
        walk_std=(0.0, 0.0, 0.0),
        measurement_std=(0.5, 0.5),
        true_input=lambda t, x: [1.0, 0.35 * math.sin(0.3 * t)],
        space=WithAngles(2),
    )


def one_axis_imu(dt: float = 0.05) -> Model:
    """A gyro with a bias, and the noisy angle that an accelerometer gives.

    θ ← θ + (ω − b) dt, with the input ω and the bias b as a state; z = θ.
    """
    return Model(
        title="One-axis IMU",
        states=("angle (rad)", "gyro bias (rad/s)"),
        measured=("angle (rad)",),
        dt=dt,
        **_linear(F=[[1.0, -dt], [0.0, 1.0]], B=[[dt], [0.0]], H=[[1.0, 0.0]]),
        start=(0.0, 0.0),
        start_std=(0.2, 0.05),
        input_std=(0.03,),
        walk_std=(0.0, 2e-3 * math.sqrt(dt)),
        measurement_std=(0.05,),
        true_input=lambda t, x: [0.4 * math.cos(t) + x[1]],  # a gyro reads its bias too
    )


def radar(dt: float = 0.1) -> Model:
    """An aircraft flies level, away from a radar that measures only how far off it is.

    r ← r + v dt, with the ground range r, the speed v and the altitude h; z = √(r² + h²).
    """
    F = np.array([[1.0, dt, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    return Model(
        title="Radar",
        states=("ground range (m)", "speed (m/s)", "altitude (m)"),
        measured=("slant range (m)",),
        dt=dt,
        linear=False,
        f=lambda x, u: F @ x,
        F=lambda x, u: F,
        B=lambda x, u: np.zeros((3, 0)),
        h=lambda x: [math.hypot(x[0], x[2])],
        H=lambda x: np.array([[x[0], 0.0, x[2]]]) / math.hypot(x[0], x[2]),
        start=(300.0, 100.0, 1000.0),
        start_std=(20.0, 5.0, 30.0),
        input_std=(),
        walk_std=(0.0, 0.5 * math.sqrt(dt), 1.0 * math.sqrt(dt)),
        measurement_std=(15.0,),
        true_input=lambda t, x: [],
    )


MODELS: dict[str, Callable[..., Model]] = {
    model.__name__: model
    for model in (train_order_0, train_order_1, planar_robot, one_axis_imu, radar)
}


def _linear(F: ArrayLike, B: ArrayLike, H: ArrayLike) -> dict[str, Any]:
    """The functions of x ← F x + B u and z = H x."""
    return {
        "linear": True,
        "f": lambda x, u: np.dot(F, x) + np.dot(B, u),
        "F": lambda x, u: F,
        "B": lambda x, u: B,
        "h": lambda x: np.dot(H, x),
        "H": lambda x: H,
    }
