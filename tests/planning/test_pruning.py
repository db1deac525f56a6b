import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.filters.optimised import Weighing
from pennylane_qcmc.planning.pruning import Pruning
from pennylane_qcmc.problems.symmetry import blocks_conserve, conserved_charges
from tests.reference import molecules


@pytest.mark.parametrize(
    "build", [lambda: qcmc.molecule(molecules.lih()), lambda: qcmc.hubbard(4, u=4.0)]
)
def test_every_kept_block_conserves_what_the_hamiltonian_does(build):
    problem = build()
    charges = conserved_charges(problem.terms)
    pruned = Pruning.of(problem.terms.simplified(), problem.start).evolution(5, 2)
    assert len(charges) >= 2
    assert blocks_conserve(pruned.unrolled, charges)
    assert set(pruned.kept.terms.labels()) < set(problem.terms.labels())
    assert pruned == qcmc.Pruned(5, 2)


def test_weights_trade_energy_against_shots():
    """Three levels under exact evolution: free weights remove the upper two, at a price."""
    levels, start, times = np.array([0, 1.0, 2.3]), np.sqrt([0.8, 0.15, 0.05]), np.arange(13) / 3
    waves = np.outer(levels, times)
    filters = 2 * start[:, None] * np.stack([np.cos(waves), np.sin(waves)], 2).reshape(3, -1)
    overlap, energy = filters.T @ filters, filters.T * levels @ filters
    cheap, exact = (Weighing(overlap, energy, penalty).on_few_times() for penalty in (0.3, 1e-7))
    assert 0 <= exact.energies[0] < 1e-6 < cheap.energies[0] < start**2 @ levels
    assert 1 <= cheap.one_norms[0] < exact.one_norms[0] < 1.3
    assert np.isclose(np.linalg.norm(filters @ exact.vectors[0]), 1)
    assert np.count_nonzero(exact.sizes) <= 5
    assert np.allclose(Weighing(overlap, energy, 1e-7, 3).best().energies, levels, atol=1e-4)
