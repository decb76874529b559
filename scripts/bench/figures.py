"""Run the benchmarks, and with `--runs` give each figure's median and range."""

from __future__ import annotations

import argparse
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

Figure = tuple[str, float]


def report(figures: Iterable[Figure]) -> None:
    """How each benchmark prints what it has measured."""
    for label, value in figures:
        print(f"{value:8.2f}  {label}", flush=True)


def one_run(folder: str) -> Iterable[Figure]:
    for script, *flags in ("filters.py",), ("node.py",), ("replay.py", "--keep", folder):
        command = [sys.executable, Path(__file__).with_name(script), *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            for line in process.stdout:
                print(line, end="", flush=True)
                value, label = line.split(maxsplit=1)
                yield label.strip(), float(value)
        if process.returncode:
            sys.exit(f"{script} failed.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1)
    runs, values = parser.parse_args().runs, dict[str, list[float]]()
    with tempfile.TemporaryDirectory(prefix="fusion_ros-bench-") as folder:
        for _ in range(runs):
            for label, value in one_run(folder):
                values.setdefault(label, []).append(value)
            print()
    if runs > 1:
        print("| | Median | Range |\n|---|---|---|")
        for label, own in values.items():
            print(f"| {label} | {statistics.median(own):.3g} | {min(own):.3g} to {max(own):.3g} |")


if __name__ == "__main__":
    main()
