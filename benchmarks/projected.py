"""The tables of docs/projected.md: projected energies beside the classical ones, in mHa above FCI.

Run `python benchmarks/projected.py PART [SEEDS [WORD]]`, where PART is one of targets, nearby,
noise, coverage, wide or machines, for the rows whose names hold WORD. Each part takes a few minutes
of one core. The last needs the `ibm` extra.
"""

import sys
import warnings

import numpy as np
import pennylane as qp
from noisy_outcomes import PAIRS, depolarising, noisy_device
from pyscf import cc, gto

import pennylane_qcmc as qcmc


def field(atoms, basis="sto-3g"):
    """Return the Hartree-Fock solution."""
    return gto.M(atom=atoms, basis=basis, symmetry=True, verbose=0).RHF().run()


def water(scale=1.0):
    """Return water with its bonds stretched."""
    y, z = 0.9584 * scale * np.array([np.sin(np.radians(52.225)), np.cos(np.radians(52.225))])
    return field([("O", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z))])


def chain(atoms, spacing=1.0):
    """Return a chain of hydrogen atoms."""
    return field([("H", (0, 0, spacing * index)) for index in range(atoms)])


def runs(problem, seeds, **options):
    """Return a result for each seed. The table shows any bias, so warnings of it are left out."""
    with warnings.catch_warnings(action="ignore", category=qcmc.QCMCWarning):
        return [qcmc.ground_state(problem, seed=seed, **options) for seed in range(seeds)]


def row(name, system, seeds, space=None, **options):
    """Print the mean error over seeds, and what classical methods give in the same orbitals."""
    if sys.argv[3:] and sys.argv[3] not in name:
        return
    problem = qcmc.molecule(system, **(space or {}))
    core = (system.mol.nelectron - sum(problem.integrals.electrons)) // 2
    frozen = [*range(core), *range(core + problem.integrals.n_orbitals, system.mol.nao)]
    cluster, exact = cc.CCSD(system, frozen=frozen or None).run(), problem.fci()
    found = runs(problem, seeds, **options)
    values, stderrs, biases = np.transpose([(r.value, r.stderr, r.systematic) for r in found])
    first, errors = found[0], np.abs(values - exact)
    classical = [first.details[key] for key in ("trial_energy", "trial_second_order")]
    classical += [cluster.e_tot + cluster.ccsd_t(), first.details["classical_energy"]]
    alone, second, triples, best = 1e3 * (np.array(classical) - exact)
    print(
        f"{name}: {first.details['trial']} {alone:.2f}, second order {second:.2f}, CCSD(T) "
        f"{triples:.2f}, best classical {best:.2f} | "
        f"error {1e3 * (values.mean() - exact):.2f} +/- {1e3 * stderrs.mean() / seeds**0.5:.2f}, "
        f"systematic {1e3 * biases.mean():.2f}, "
        f"variance x shots {np.mean(stderrs**2) * first.total_shots:.3f}, "
        f"{first.details['two_qubit_gates']} gates, {2 * len(first.filters[0].times)} circuits, "
        f"{first.total_shots:.0e} shots | "
        f"within 2 stderr {np.mean(errors <= 2 * stderrs):.1%}, with systematic "
        f"{np.mean(errors <= 2 * stderrs + biases):.1%}, converged "
        f"{np.mean([r.converged is True for r in found]):.0%} "
        f"{first.details.get('mitigation', '')} {first.details.get('routed_gates', '')}",
        flush=True,
    )


def targets(seeds=5, scale=1.0):
    """Without noise."""
    row("water", water(scale), seeds, trial="start", max_gates=700, total_shots=3e5)
    row("water", water(scale), seeds, trial=15, max_gates=350, total_shots=1e5)
    row("water x 1.5", water(1.5 * scale), seeds, trial="cisd", max_gates=1200, total_shots=1e5)
    row("H6", chain(6, scale), seeds, trial="cisd", max_gates=1200, total_shots=1e5)


def nearby(seeds=3):
    """The same with every bond 3% shorter and 3% longer."""
    targets(seeds, 0.97)
    targets(seeds, 1.03)


def noise(seeds=5):
    """Water with a frozen core, with each kind of error after every two-qubit gate."""
    weak = {"trial": 15, "max_gates": 350, "total_shots": 1e5}
    start = {"trial": "start", "max_gates": 450, "total_shots": 3e6, "mitigation": "auto"}
    turns = np.diag(np.exp(-0.005j * np.diag(PAIRS[3] + PAIRS[12] + PAIRS[15])))
    dephasing = list(np.sqrt([1 - 1e-3, 5e-4, 5e-4])[:, None, None] * PAIRS[[0, 3, 12]])
    for name, kraus, misread, options in (
        ("depolarising 1e-3", depolarising(1e-3), 0.01, weak),
        ("mitigated 1e-3", depolarising(1e-3), 0.01, start),
        ("dephasing 1e-3", dephasing, 0.01, weak),
        ("coherent 0.01 rad about ZI, IZ and ZZ", [turns], 0.01, weak),
        ("like trapped ions, 8e-4", depolarising(8e-4), 5e-4, weak),
        ("like Heron but fully coupled, 3e-3", depolarising(3e-3), 0.015, weak),
    ):
        device = noisy_device(12, kraus, misread)
        row(name, water(), seeds, {"frozen_core": True}, device=device, **options)


def coverage(seeds=200):
    """How often the error bars hold FCI."""
    row("H4", chain(4), seeds, trial="start", total_shots=1e5)
    row("H4 stretched", chain(4, 1.6), seeds, trial=6, error=1e-3)
    row("water (6,5)", water(), seeds, {"active": (6, 5)}, trial=4, total_shots=3e4)


def wide(seeds=1):
    """N2 on 24 qubits."""
    nitrogen, space = field("N 0 0 0; N 0 0 1.1", "6-31g"), {"active": (10, 12)}
    row("N2 (10,12)", nitrogen, seeds, space, trial="cisd", max_gates=2000, total_shots=5e4)


def machines(seeds=1):
    """Routed on a snapshot of IBM's Torino, a Heron."""
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    device = qp.device("qiskit.remote", wires=12, backend=FakeTorino())
    frozen = qcmc.molecule(water(), frozen_core=True)
    print(qcmc.plan(frozen, trial=15, total_shots=1e6, device=device))
    for mitigation in (None, "auto"):
        options = {"device": device, "mitigation": mitigation, "total_shots": 2e5}
        row(f"H2, {mitigation}", chain(2, 0.74), seeds, trial="start", **options)


if __name__ == "__main__":
    PARTS = {each.__name__: each for each in (targets, nearby, noise, coverage, wide, machines)}
    PARTS[sys.argv[1]](*map(int, sys.argv[2:3]))
