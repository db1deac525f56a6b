"""What an operator conserves: charges sum_q w_q n_q, such as particle number, and Pauli words."""

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import gf2
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.means import exact_means
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Start

_NULL = 1e-14
# A word with this mean leaves a hundredth of the start in its other sector.
_ONE_SECTOR = 0.98


def conserved_charges(terms: PauliSum) -> NDArray[np.float64]:
    """Return orthonormal rows w that span the charges commuting with the operator."""
    return _null_space(_commutator_form(terms, np.zeros(len(terms), np.intp)))


def charges_of_blocks(blocks: Blocks) -> NDArray[np.float64]:
    """Return orthonormal rows that span the charges commuting with every block."""
    return _null_space(_commutator_form(blocks.terms, blocks.owners()))


def blocks_conserve(blocks: Blocks, charges: NDArray[np.float64]) -> bool:
    """Say whether every block commutes with every row of ``charges``."""
    form = _commutator_form(blocks.terms, blocks.owners())
    return bool(np.abs(charges @ form @ charges.T).max(initial=0) <= 100 * _NULL)


def conserves_number(split: Blocks | PauliSum) -> bool:
    """Say whether an operator, or each of its blocks, keeps the number of qubits in |1>."""
    blocks = split if isinstance(split, Blocks) else Blocks(split, np.array([0, len(split)]))
    n = blocks.terms.n_qubits
    return blocks_conserve(blocks, np.full((1, n), n**-0.5))


def breaks_symmetry(blocks: Blocks, start: Start) -> bool:
    """Say whether the blocks can move the start out of a sector that H keeps it in."""
    charges = conserved_charges(blocks.terms)
    if blocks_conserve(blocks, charges):
        return False
    spread = charges[:, list(start.unknown)] @ charges[:, list(start.unknown)].T
    for factor in start.factors:
        values = factor.bits() @ charges[:, factor.qubits].T
        change = (values - values[0]) * np.abs(factor.amplitudes)[:, None]
        spread += change.T @ change
    return not blocks_conserve(blocks, _null_space(spread) @ charges)


def even_sets(rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return a basis of the sets of columns in which every row has an even number of bits."""
    return gf2.dependencies(np.unique(rows, axis=0).T)


def conserved_words(terms: PauliSum) -> PauliSum:
    """Return Pauli words whose products are all those that commute with every term."""
    x, z = np.hsplit(even_sets(np.hstack([terms.z, terms.x])), 2)
    return PauliSum(x, z, np.ones(len(x)))


def spans_sectors(terms: PauliSum, start: Start) -> bool:
    """Say whether the start may lie in several sectors of the words that the terms conserve."""
    words = conserved_words(terms)
    if (words.x | words.z)[:, list(start.unknown)].any():
        return True
    return bool(len(words) and (np.abs(exact_means(words, start)) < _ONE_SECTOR).any())


def _commutator_form(terms: PauliSum, owners: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return M with w.M.w = sum over owners of |[sum_q w_q Z_q, their terms]|^2, up to scale."""
    import scipy.sparse

    term, qubit = np.nonzero(terms.x)
    if not len(term):
        return np.zeros((terms.n_qubits, terms.n_qubits))
    z = terms.z[term]
    signs = np.where(z[np.arange(len(term)), qubit], -1.0, 1.0)
    z[np.arange(len(term)), qubit] ^= True
    word = distinct_rows(np.hstack([terms.x[term], z]))[1]
    row = np.unique(owners[term] * len(term) + word, return_inverse=True)[1]
    values = signs * terms.coefficients[term]
    matrix = scipy.sparse.csr_array(
        (values / np.linalg.norm(values), (row, qubit)), shape=(len(term), terms.n_qubits)
    )
    return (matrix.T @ matrix).toarray()


def _null_space(form: NDArray[np.float64]) -> NDArray[np.float64]:
    values, vectors = np.linalg.eigh(form)
    return vectors[:, values <= _NULL].T
