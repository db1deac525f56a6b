"""Hand a measured state to ipie as the trial of phaseless auxiliary-field Monte Carlo.

The walk's bias comes from its trial. On stretched H4, Hartree-Fock is a poor one. Needs ipie.
"""

import contextlib
import io
import tempfile

import numpy as np
from ipie.analysis.extraction import extract_observable
from ipie.hamiltonians.generic import Generic
from ipie.qmc.afqmc import AFQMC
from ipie.trial_wavefunction.particle_hole import ParticleHole
from ipie.trial_wavefunction.single_det import SingleDet
from pyscf import gto

import pennylane_qcmc as qcmc

BLOCKS, WARM_UP, BINS = 140, 40, 5

chain = qcmc.molecule(gto.M(atom=[("H", (0, 0, 1.8 * i)) for i in range(4)], basis="sto-3g"))
space = chain.integrals
n, electrons = space.n_orbitals, space.electrons
sizes, vectors = np.linalg.eigh(space.two_body.reshape(n * n, n * n))
factors = vectors[:, sizes > 1e-8] * np.sqrt(sizes[sizes > 1e-8])
hamiltonian = Generic(np.array([space.one_body] * 2), factors, space.core_energy)


def walk(trial):
    """Return a short walk's energy, and its error from the scatter of long stretches."""
    trial.half_rotate(hamiltonian)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        options = {"num_walkers": 50, "num_blocks": BLOCKS, "timestep": 0.02, "seed": 1}
        driver = AFQMC.build(electrons, hamiltonian, trial, verbose=False, **options)
        driver.run(estimator_filename=f"{folder}/estimates.h5", verbose=False)
        blocks = extract_observable(f"{folder}/estimates.h5", "energy")["ETotal"]
    means = np.real(blocks.to_numpy()[WARM_UP - BLOCKS :]).reshape(BINS, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(BINS)


result = qcmc.ground_state(chain, total_shots=1e6, seed=1)
determinants = result.determinants(8)
for coefficient, up, down, error in zip(*determinants, determinants.stderr, strict=True):
    print(f"{coefficient:+.3f} +/- {error:.3f}   up {up}   down {down}")

hartree_fock = SingleDet(np.hstack([np.eye(n)[:, :count] for count in electrons]), electrons, n)
trials = {"Hartree-Fock": hartree_fock, "measured": ParticleHole(determinants, electrons, n)}
for name, trial in trials.items():
    energy, error = walk(trial)
    print(f"{name} trial: {1e3 * (energy - chain.fci()):.1f} +/- {1e3 * error:.1f} mHa from FCI")
