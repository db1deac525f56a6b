"""How parallel a sampled curve is to PySCF's CASCI, and how sampled forces keep to their errors.

python benchmarks/curves.py [N2 | F2 | forces] [--seeds N]
"""

import argparse
import time
import warnings

import numpy as np
from pyscf import gto, mcscf, scf

import pennylane_qcmc as qcmc

# The element, the bond lengths in angstrom, and the core and active orbitals by irrep of D2h.
CORE = {"Ag": 2, "B1u": 2}
VALENCE = dict.fromkeys(["Ag", "B1u", "B2u", "B3u", "B2g", "B3g"], 1)
CURVES = {
    "N2": ("N", (1.0, 1.1, 1.2, 1.4, 1.6, 1.8, 2.0, 2.3, 2.6, 3.0), (6, 6)),
    "F2": ("F", (1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.2, 2.5, 2.7, 3.0), (10, 6)),
}


def casci_curve(molecules, active):
    """Return PySCF's singlet energies in the 2p orbitals, each SCF begun from the last."""
    energies, density = [], None
    for mol in molecules:
        field = scf.RHF(mol.copy().build(symmetry="D2h"))
        field.kernel(density)
        density, cas = field.make_rdm1(), mcscf.CASCI(field, active[1], active[0])
        cas.fix_spin_(ss=0)
        energies.append(cas.kernel(mcscf.sort_mo_by_irrep(cas, field.mo_coeff, VALENCE, CORE))[0])
    return np.array(energies)


def curve(name, seed):
    element, lengths, active = CURVES[name]
    atoms = (f"{element} 0 0 0; {element} 0 0 {length}" for length in lengths)
    molecules = [gto.M(atom=atom, basis="cc-pvdz", verbose=0) for atom in atoms]
    begun = time.process_time()
    found = qcmc.scan(molecules, active=active, max_gates=600, total_shots=2e7, seed=seed)
    seconds, errors = time.process_time() - begun, found.value - casci_curve(molecules, active)
    print(f"{name}, seed {seed}: length, error, stderr and systematic in mHa, gates, shots")
    for length, error, point in zip(lengths, errors, found.points, strict=True):
        sizes = " ".join(f"{1e3 * x:6.2f}" for x in (error, point.stderr, point.systematic))
        gates = point.details["two_qubit_gates"]
        print(f"{length:5.1f} {sizes} {gates:4} {point.total_shots:10,} {point.evolution}")
    print(f"parallel within {1e3 * np.ptp(errors):.1f} mHa, in {seconds:.0f} s")


def forces(seeds):
    mol = gto.M(atom="O 0 0 0; H 0 0.85 0.65; H 0 -0.75 0.6", basis="6-31g", verbose=0)
    cas = mcscf.CASCI(scf.RHF(mol).run(), 4, 4).run()
    exact, problem = -cas.nuc_grad_method().kernel(), qcmc.molecule(cas)
    rows = []
    for seed in range(seeds):
        found = qcmc.ground_state(
            problem, properties=["forces"], total_shots=1e6, seed=seed
        ).details
        rows.append([found["forces"] - exact, found["forces_stderr"], found["forces_systematic"]])
    # The molecule lies in the yz plane.
    error, stderr, systematic = np.moveaxis(rows, 1, 0)[..., 1:]
    print(f"water (4,4), 1e6 shots, {seeds} seeds, in mHa/bohr:")
    print(f"largest force {1e3 * np.abs(exact).max():.0f}, stderr {1e3 * stderr.mean():.2f}")
    print(f"scatter {1e3 * error.std(axis=0, ddof=1).mean():.2f}")
    print(f"largest bias {1e3 * np.abs(error.mean(axis=0)).max():.2f}")
    print(f"largest systematic {1e3 * systematic.mean(axis=0).max():.2f}")
    print(f"within 2 stderr + systematic: {np.mean(np.abs(error) <= 2 * stderr + systematic):.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CURVES, "forces"])
    parser.add_argument("--seeds", type=int, help="1 for a curve and 20 for forces by default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    for case in arguments.cases:
        if case == "forces":
            forces(arguments.seeds or 20)
        else:
            for seed in range(1, 1 + (arguments.seeds or 1)):
                curve(case, seed)
