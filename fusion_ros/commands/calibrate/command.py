"""The flags of `fusion-ros calibrate`, and the files that it writes."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from fusion_ros.commands.calibrate.further import renamed, standing_in
from fusion_ros.commands.calibrate.imu import calibrate_imu
from fusion_ros.commands.calibrate.mag import calibrate_mag
from fusion_ros.commands.calibrate.readings import Readings
from fusion_ros.commands.figures import check_plot_name, save_figure
from fusion_ros.commands.options import Options, add_log_arguments, printable, resolve, warn
from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.errors import FusionError
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_sections, write_settings_file

_SENSORS = {
    "mag": "hard and soft iron, from a tumble or from level circles",
    "imu": "biases, noise densities and bias walks, from a long rest",
}
_WRITTEN = {
    "mag": {"mag.scale", "mag.hard_iron", "mag.soft_iron"},
    "imu": {
        f"imu.{sensor}_{name}"
        for sensor in ("gyro", "accel")
        for name in ("scale", "noise", "bias", "bias_walk")
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sensors = parser.add_subparsers(dest="sensor", metavar="SENSOR", required=True)
    for name, summary in _SENSORS.items():
        sensor = sensors.add_parser(name, help=summary, description=f"Find {summary}.")
        add_log_arguments(sensor, with_filter=False)
        sensor.add_argument(
            "--name", default=name, help=f"which one, such as {name}2 (default: %(default)s)"
        )
        sensor.add_argument(
            "--out", type=Path, metavar="YAML",
            help="the settings, for the nodes and for --config (default: NAME_calibration.yaml)",
        )  # fmt: skip
        sensor.add_argument(
            "--plot", type=Path, metavar="FILE", help="default: the name of --out, as .png"
        )


def run(args: argparse.Namespace) -> None:
    names = args.name, args.sensor
    args.out = args.out or Path(f"{args.name}_calibration.yaml")
    if args.out.suffix.lower() not in (".yaml", ".yml"):
        raise FusionError(f"{args.out}: the name of --out ends in .yaml.")
    plot = args.plot or args.out.with_suffix(".png")
    check_plot_name(plot)
    options = resolve(args)
    options = replace(options, settings=replace(options.settings, use_mag=True))
    with (
        options.open_log(only=_needed(options, *names)) as log,
        atomic_output(args.out, log.files) as scratch,
    ):
        _spare_other_settings(args.out, *names)
        readings = Readings(standing_in(log, *names))
        for text in log.warnings:
            warn(text)
        result = (calibrate_mag if args.sensor == "mag" else calibrate_imu)(readings)
        values = {renamed(key, *names): value for key, value in result.values.items()}
        load_settings(values, log.settings)  # never write what a node would refuse
        heading = f"From `fusion-ros calibrate {args.sensor}` on {args.log.name}."
        write_settings_file(scratch, values, {"": f"{heading}\n{result.lines[0]}"})
        save_figure(result.figure, plot, [*log.files, args.out])
    lines = [renamed(line, *names) for line in result.lines]
    print(printable("\n".join([*lines, f"wrote {args.out}, {plot}"])))


def _needed(options: Options, name: str, sensor: str) -> list[str]:
    """Only these sensors are read, so that doubt about the others stops nothing."""
    if sensor == "imu":
        return [name]
    return ["imu", name] if options.settings.datum else ["imu", name, "gnss"]


def _spare_other_settings(path: Path, name: str, sensor: str) -> None:
    """Only an earlier result is replaced, so that a slip of the name can't cost a robot's file."""
    try:
        sections = read_sections(path) if path.is_file() else {}
    except FusionError as error:
        raise FusionError(f"--out is no earlier result, so name another file. {error}") from None
    names = {".".join(entry.keys) for entries in sections.values() for entry in entries}
    if others := sorted(names - {renamed(it, name, sensor) for it in _WRITTEN[sensor]}):
        raise FusionError(
            f"{path} holds other settings, such as `{others[0][:60]}`, which would be lost. "
            "Name another file."
        )
