"""The ``qcmc`` command. It parses and prints, and loads no numerical library before it must."""

import click

from pennylane_qcmc.cli.commands import COMMANDS
from pennylane_qcmc.version import __version__


@click.group("qcmc", commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qcmc")
def main() -> None:
    """Ground-state energies and imaginary-time values from shallow real-time circuits.

    \b
    qcmc ground-state water.xyz --basis sto-3g --fci
    qcmc evolve --model ising --shape 10 --lam 1.2 --beta 0:2:0.25 --observable X0
    """
