"""`fusion-ros example`: simulate a textbook model, filter it, and plot the result."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from fusion_ros.commands.figures import new_figure, save_figure
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.kalman.model import METHODS, Estimate, Model, Trial
from fusion_ros.kalman.models import MODELS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", choices=MODELS, type=_name, help=f"one of {', '.join(MODELS)}"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="the plot (default: NAME.png)")
    parser.add_argument(
        "--method", choices=METHODS, help="default: linear where the model is, else extended"
    )
    parser.add_argument("--smooth", action="store_true", help="add the backward pass")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated noise")


def run(args: argparse.Namespace) -> None:
    if args.seed < 0:
        raise FusionError(f"--seed must be 0 or more, not {args.seed}.")
    model = MODELS[args.name]()
    trial = model.simulate(seed=args.seed)
    estimate = model.estimate(trial.inputs, trial.measurements, args.method, args.smooth)
    error = np.array(list(map(model.space.difference, estimate.x, trial.truth)))
    band = 3.0 * np.sqrt(np.diagonal(estimate.P, axis1=1, axis2=2))
    out = args.out or Path(f"{args.name}.png")
    save_figure(_plot(model, trial, estimate, error, band), out)

    rms, inside = np.sqrt(np.mean(error**2, axis=0)), np.mean(np.abs(error) <= band, axis=0)
    print(model.title)
    for index, state in enumerate(model.states):
        print(f"  {state:20}RMS error {rms[index]:<9.3g}{inside[index]:.0%} inside 3σ")
    print(f"Saved {out}")


def _name(word: str) -> str:
    return word.replace("-", "_")


def _plot(model: Model, trial: Trial, estimate: Estimate, error: Array, band: Array) -> Any:
    """A row for each state, and for each measurement that is no state: value, then error."""
    names = list(dict.fromkeys(model.states + model.measured))
    figure = new_figure(model.title, 11.0, 1.0 + 2.3 * len(names))
    panels = figure.subplots(len(names), 2, sharex=True, squeeze=False)
    t = trial.t
    measured_truth = np.array([model.h(x) for x in trial.truth])
    for name, (values, errors) in zip(names, panels, strict=True):
        if name in model.measured:
            column = model.measured.index(name)
            z, truth = trial.measurements[:, column], measured_truth[:, column]
            values.plot(t, z, ".", color="0.65", markersize=3, label="measurements")
            errors.plot(t, z - truth, ".", color="0.65", markersize=3)
        if name in model.states:
            index = model.states.index(name)
            x, truth, width = estimate.x[:, index], trial.truth[:, index], band[:, index]
            values.fill_between(t, x - width, x + width, alpha=0.25, linewidth=0, label="3σ")
            values.plot(t, x, color="C0", label="estimate")
            errors.fill_between(t, -width, width, alpha=0.25, linewidth=0)
            errors.plot(t, error[:, index], color="C0")
        values.plot(t, truth, "k--", linewidth=1, label="truth")
        errors.axhline(0.0, color="k", linestyle="--", linewidth=1)
        values.set_ylabel(name)
    drawn = {
        line.get_label(): line
        for panel in panels[:, 0]
        for line in panel.get_legend_handles_labels()[0]
    }
    panels[0, 0].legend(handles=list(drawn.values()), fontsize="small")
    for column, title in enumerate(("value", "error")):
        panels[0, column].set_title(title)
        panels[-1, column].set_xlabel("time (s)")
    return figure
