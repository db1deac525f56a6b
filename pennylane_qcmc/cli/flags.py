"""The flags, in the sections of the help. Each carries the name of the library's option."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from pennylane_qcmc.cli.values import (
    active,
    betas,
    core,
    count,
    irrep,
    number,
    numbers,
    pair,
    setting,
    shape,
    trial,
)


def _value(name: str, read: Callable[[str], Any], metavar: str, text: str) -> click.Option:
    return click.Option([name], type=read, metavar=metavar, help=text)


def _list(name: str, read: Callable[[str], Any], metavar: str, text: str) -> click.Option:
    return click.Option([name], type=read, metavar=metavar, help=text, multiple=True)


def _choice(name: str, choices: str, text: str) -> click.Option:
    kind = click.Choice(choices.split(), case_sensitive=False)
    return click.Option([name], type=kind, help=text)


def _switch(name: str, text: str) -> click.Option:
    return click.Option([name], is_flag=True, help=text)


STATE = _value("--state", str, "BITS", "The start, qubit 0 first; for a molecule also one-body.")
FILE = (
    _value("--basis", str, "NAME", "The basis set of a geometry; sto-3g by default."),
    _value("--ecp", str, "NAME", "Effective core potentials."),
    _value("--unit", str, "UNIT", "Of the coordinates: angstrom (the default) or bohr."),
    _value("--charge", count, "N", "The molecule's charge."),
    _value("--spin", count, "N", "Up less down electrons: 0 for a singlet, 2 for a triplet."),
    _value("--multiplicity", count, "N", "2S + 1: 1 for a singlet, 3 for a triplet."),
    _value("--irrep", irrep, "NAME", "The spatial symmetry, such as B1, or a number of ORBSYM."),
    _value("--active", active, "NE,NO", "Electrons, orbitals; or UP,DOWN,NO; or NE,[3,4,6]."),
    _value("--frozen-core", core, "[N]", "Freeze the inner shells, or N orbitals."),
    _value("--frame", count, "N", "One frame of a geometry file, counted from 0."),
    _list("--ignore", str, "NAME", "Go without something that the file asks for, such as solvent."),
    _value("--key", str, "NAME", "One operator of a HamLib file."),
    _choice(
        "--qubit-order",
        "left-to-right right-to-left",
        "Of Pauli labels. The first letter acts on qubit 0 by default; in Qiskit, the last.",
    ),
)
MODEL = (
    _choice(
        "--model",
        "ising heisenberg hubbard random-k-local random-2-local",
        "One of the paper's, in place of FILE.",
    ),
    _value("--shape", shape, "N|RxC", "Sites: 10 for a ring, 3x3 for a torus."),
    _value("--lam", number, "X", "The paper's lambda."),
    _value("--t", number, "X", "Hubbard: the hopping, 1 by default."),
    _value("--u", number, "X", "Hubbard: the repulsion, in place of --lam."),
    _value("--electrons", pair, "UP,DOWN", "Hubbard: half filling by default."),
    _choice("--blocks", "bonds paper", "Hubbard: the Trotter split."),
    click.Option(["--periodic/--open"], help="The boundary; periodic by default."),
    _value("--terms", count, "N", "Random models: the number of random terms."),
    _value("--model-seed", count, "N", "Random models: which one; 0 by default."),
)

BETA = _value("--beta", number, "X", "The imaginary time: the state nears exp(-beta H) psi.")
BETAS = _value("--beta", betas, "LIST", "Imaginary times: 1, or 0,0.5,2, or START:STOP:STEP.")
E0 = _value("--e0", number, "X", "The centre of the filter, in the Hamiltonian's units.")
SUBSPACE = _value("--subspace", count, "D", "The filters to combine; 1 is the plain method.")
TRIAL = _value(
    "--trial", trial, "start|cisd|N", "Correct this classical state, or one of N determinants."
)
FILTER = _choice(
    "--filter", "lorentz-gaussian optimised", "optimised: free weights, and a shallow evolution."
)
METHOD = (
    _value("--max-gates", count, "N", "The most two-qubit gates in any circuit."),
    _value("--tau", number, "X", "The width of the Gaussian that limits the real times."),
    E0,
    _value("--tol", number, "X", "The error to refine to; 1e-3 by default."),
    _value("--effort", number, "X", "A factor on the work that refinement may do."),
)
EVOLUTION = (
    _choice("--evolution", "trotter pruned lor exact", "Its kind; trotter by default."),
    _value("--steps", count, "N", "The steps for each time."),
    _value("--kept-blocks", count, "N", "Pruned: how many of the strongest blocks to keep."),
    _value("--order", count, "1|2", "The order of the Trotter formula; 2 by default."),
    _switch("--keep-order", "Trotter: apply the terms as written."),
    _value("--max-time", number, "T", "LOR: where the integral over time is cut."),
)
SAMPLING = (
    _value("--total-shots", count, "N", "A bound on all shots, such as 1e6. None by default."),
    _value("--error", number, "X", "The standard error to reach; --total-shots is then a cap."),
    _value("--samples", count, "N", "The pairs of times to draw."),
    _value("--seed", count, "N", "Makes a sampled run repeatable."),
    _choice("--estimator", "grouped paper", "paper is the paper's algorithm as printed."),
    _choice("--grouping", "commuting qubit-wise fermionic", "The cheapest in shots by default."),
    _choice("--ancilla-phase", "both single", "single saves shots and pins E0."),
    _choice("--protocol", "ancilla ancilla-free controlled-start", "The last two conserve number."),
)
DEVICE = (
    _value("--device", str, "NAME", "A PennyLane device, or qasm:FOLDER; qcmc.qubit by default."),
    _list("--device-option", setting, "KEY=VALUE", "An argument of the device. Repeatable."),
    _choice("--mitigation", "auto", "Choose it, and the gates, from the device's error rates."),
    _value("--scale-factors", numbers, "LIST", "Extrapolate to zero noise, such as from 1,3."),
    _switch("--readout", "Correct readout errors."),
    _switch("--postselect", "Drop shots that break a conserved number or parity."),
    _switch("--reference", "Subtract the error of a like circuit whose answer is known."),
    _value("--twirls", count, "N", "Run each circuit in this many random Pauli frames."),
    _switch("--decoupling", "Ask the provider for dynamical decoupling."),
)
PRICES = tuple(
    _value(f"--price-per-{unit}", number, "X", f"What the device charges for a {unit}.")
    for unit in ("shot", "task", "minute")
)
RUNNING = (
    _value("--memory-limit", str, "SIZE", "The most that a job may hold, such as 8GB."),
    _switch("--yes", "Use a remote device without asking."),
    _value("--run-file", str, "FILE", "Keeps every batch. The same command resumes it."),
    _value("--scheduler", str, "ADDRESS", "Spread the work over this Dask cluster."),
    click.Option(["--progress/--no-progress"], help="Bars on long work; on a terminal by default."),
)

FCI = _switch("--fci", "Put PySCF's FCI energy beside the result.")
PROPERTIES = (
    _switch("--spin-squared", "Also measure <S^2>."),
    _switch("--dipole", "Also measure the dipole moment."),
    _switch("--natural-occupations", "Also measure the natural occupations."),
    _switch("--forces", "Also measure the forces on the atoms."),
)
ITERATIVE = _switch("--iterative", "Use the paper's iterative solver. Needs --overlap.")
PROMISES = (
    _value("--overlap", number, "P", "A lower bound on the ground state's weight in the start."),
    _value("--gap", number, "X", "A lower bound on the gap above the ground state."),
)
GUARANTEE = (
    _value("--failure", number, "P", "The chance that the interval misses; 0.05 by default."),
    _switch("--rigorous", "Run the proved recipe, if the budget covers its cost."),
)
OBSERVABLE = _list(
    "--observable", str, "[NAME=]TEXT", "'Z0 Z1 + 0.5 X0', a file, or energy. Repeatable."
)
TEMPERATURE = _value(
    "--temperature", betas, "LIST", "In units of energy: 2, or 1,2,5, or START:STOP:STEP."
)
SECTOR = click.Option(
    ["--sector/--no-sector"], help="Keep the start's particle numbers; fermions do by default."
)
_OPERATORS = "'Z0 + 0.5 X1' or its file; or [3^] to add a fermion, [3] to remove. Repeatable."
OPERATOR = _list("--operator", str, "TEXT", _OPERATORS)
GREEN = (
    _list("--a", str, "TEXT", _OPERATORS),
    _list("--b", str, "TEXT", "The same for the ket; each is its --a by default."),
    _value("--times", betas, "LIST", "Imaginary times: 1, or 0,0.5,2, or START:STOP:STEP."),
    _value("--frequencies", betas, "LIST", "The w of imaginary frequencies i w, likewise."),
)
ENERGIES = _value(
    "--energies",
    betas,
    "LIST",
    "START:STOP:STEP or a list; above the ground state with --operator.",
)
WIDTH = _value("--width", number, "X", "The standard deviation of the Gaussian that broadens.")
LEVELS = click.Option(
    ["-n", "--levels"], type=count, metavar="N", help="How many, the lowest included; 3 by default."
)
STARTS = _choice(
    "--starts", "auto", "A molecule's lowest states of every symmetry, and their spectrum."
)
MIN_WEIGHT = _value("--min-weight", number, "P", "The least weight of a level; 0.01 by default.")

OUTPUT = (
    _switch("--json", "Print one JSON object and nothing else."),
    _value("--csv", str, "FILE", "Write the values as a table."),
    _value("--plot", str, "FILE", "Write a picture: .png, .svg or .pdf."),
)
