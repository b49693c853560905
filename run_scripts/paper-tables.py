#!/usr/bin/env python3
"""Reruns the two tables of Amanbek and Wheeler, for both interfaces and both schemes, and prints them as Markdown.

    run_scripts/with-env run_scripts/paper-tables.py [--plot FILE] [--cost]

--cost also finds the grid on which each interface first reaches a velocity error of 1% in Example 1.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

import parev
from parev.pictures.charts import Chart, chart_row

EXAMPLES = Path(parev.__file__).parent / "examples"
END = {1: 0.1, 2: 2.0}
# 1/h, the steps, and the error_p and error_u that the paper prints.
LEVELS = {
    1: [(52, 5, 6.33e-4, 0.151), (100, 10, 3.32e-4, 0.102), (120, 12, 2.79e-4, 0.0915), (152, 15, 2.26e-4, 0.0797)],
    2: [(100, 14, 0.728, 0.864), (128, 16, 0.638, 0.771), (164, 18, 0.569, 0.687), (200, 20, 0.513, 0.624)],
}
CHOICES = list(itertools.product(["two-point", "consistent"], ["backward-euler", "crank-nicolson"]))


def summary(example, n, steps, interface, scheme="backward-euler"):
    settings = {f"block.{name}.cells": [n // ratio] * 2 for name, ratio in (("sw", 2), ("se", 4), ("nw", 4), ("ne", 2))}
    settings |= {
        "time.step": END[example] / steps,
        "time.scheme": scheme,
        "model.interface": interface,
        "output.fields": False,
    }
    with tempfile.TemporaryDirectory() as folder:
        return parev.run(parev.load_case(EXAMPLES / f"paper-{example}.toml", settings), folder, quiet=True).summary


def table(example):
    """Prints it, and gives its two charts."""
    names = ["printed in the paper", *(", ".join(choice) for choice in CHOICES)]
    print(f"\nExample {example}: error_p, error_u\n\n| 1/h | steps | {' | '.join(names)} |\n{'|---' * 7}|")
    errors = []
    for n, steps, *printed in LEVELS[example]:
        runs = [summary(example, n, steps, *choice) for choice in CHOICES]
        errors.append([printed, *([run["error_p"], run["error_u"]] for run in runs)])
        print(f"| {n} | {steps} | {' | '.join(f'{p:.3e}, {u:.3e}' for p, u in errors[-1])} |", flush=True)
    h = 1 / np.array(LEVELS[example])[:, 0]
    return [
        Chart("h [–]", f"{key} in Example {example} [–]", {name: (h, line) for name, line in zip(names, lines)}, "xy")
        for key, lines in zip(("error_p", "error_u"), np.transpose(errors))
    ]


def cost(interface):
    """Grows the grid until the error is below 1%, in leaps where it is known to fall only as the root of h."""
    n = 4
    while (run := summary(1, n, 5, interface))["error_u"] > 0.01:
        n = 4 * int(np.ceil(n * min((run["error_u"] / 0.01) ** 2, 16) / 4)) if interface == "two-point" else n + 4
    print(
        f"| {interface} | {n} | {run['cells']:,} | {run['error_u']:.3%} | {run['seconds']['total']:.2f} |", flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    charts = table(1) + table(2)
    if options.plot:
        chart_row(charts, shared_legend=True).savefig(options.plot, dpi=80)
    if options.cost:
        print(f"\n| interface | 1/h | cells | error_u | seconds |\n{'|---' * 5}|")
        for interface in ("consistent", "two-point"):
            cost(interface)


if __name__ == "__main__":
    main()
