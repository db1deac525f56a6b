"""``python -m pennylane_qcmc`` is the ``qcmc`` command."""

from pennylane_qcmc.cli import main

if __name__ == "__main__":
    main(prog_name="qcmc")
