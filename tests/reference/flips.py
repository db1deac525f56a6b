"""The XXZ chain with a few flipped spins, as a sparse matrix on their positions."""

from itertools import combinations

import numpy as np
import scipy.sparse as sparse


def xxz_parts(n, flips, xy, zz):
    """Return the positions, and sum xy (XX + YY) and sum zz ZZ over the bonds of an open chain.

    The first has a matrix for each bond.
    """
    positions = list(combinations(range(n), flips))
    index = {each: k for k, each in enumerate(positions)}
    hops, diagonal = [([], []) for _ in range(n - 1)], np.full(len(positions), zz * (n - 1.0))
    for each, k in index.items():
        for bond in {b for site in each for b in (site - 1, site) if 0 <= b < n - 1}:
            if (bond in each) != (bond + 1 in each):
                diagonal[k] -= 2 * zz
                hops[bond][0].append(k)
                hops[bond][1].append(index[tuple(sorted({*each} ^ {bond, bond + 1}))])
    shape = (len(positions),) * 2
    bonds = [sparse.csr_array((np.full(len(at[0]), 2.0 * xy), at), shape) for at in hops]
    return positions, bonds, sparse.diags_array(diagonal, format="csr")
