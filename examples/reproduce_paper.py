"""Regenerate the table and the numerical figures of Huo and Li (Quantum, 2023).

Each part writes its numbers to NAME.txt, and each figure its picture to NAME.png.
docs/paper.md sets the results beside the printed ones.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from paper import depth, one_qubit, resilience, water

FIGURES = {
    "figure1": resilience.ten_spins,
    "figure2": one_qubit.against_steps,
    "figure3": one_qubit.filters,
    "figure4": one_qubit.against_e0,
    "figure5": resilience.lattice_models,
    "figure6": resilience.random_models,
    "figure7": depth.scaling,
    "figure8": water.energy_and_norm,
    "figure10": water.against_steps,
    "figure11": depth.phase_estimation,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["table", *FIGURES]
    parser.add_argument("--quick", action="store_true", help="smaller systems and fewer points")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME",
                        help=f"some of {', '.join(names)}")  # fmt: skip
    parser.add_argument("--folder", type=Path, default="paper_figures", help="default %(default)s")
    options = parser.parse_args()
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--folder must be a folder that can be made: {error}")
    for name in options.only:
        print(f"\n{name}", flush=True)
        if name == "table":
            lines = depth.table(options.quick)
        else:
            figure = Figure(figsize=(7, 4.2), layout="constrained")
            lines = FIGURES[name](figure, options.quick)
            figure.savefig(options.folder / f"{name}.png", dpi=100)
        text = "\n".join(lines)
        (options.folder / f"{name}.txt").write_text(text + "\n")
        print(text, flush=True)
    print(f"\nWritten to {options.folder}")


if __name__ == "__main__":
    main()
