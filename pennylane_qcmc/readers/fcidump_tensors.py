"""From the integrals that an FCIDUMP file lists to all of them, by the symmetry of its orbitals.

All orbitals have (ij|kl) = (kl|ij) = conj (ji|lk). Only real ones also have (ij|kl) = (ji|kl).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.fcidump_lines import Records
from pennylane_qcmc.readers.namelist import Namelist

Indices = NDArray[np.int64]

_AGREEMENT = 1e-6
#: Orders of the indices that give the same integral, and whether they conjugate it.
_ONE_BODY = (((0, 1), False), ((1, 0), True))
_FOUR_FOLD = (
    ((0, 1, 2, 3), False),
    ((2, 3, 0, 1), False),
    ((1, 0, 3, 2), True),
    ((3, 2, 1, 0), True),
)
_SWAP = [1, 0, 2, 3]
_EIGHT_FOLD = _FOUR_FOLD + tuple((tuple(_SWAP[k] for k in way), False) for way, _ in _FOUR_FOLD)


def assemble(
    header: Namelist,
    records: Records,
    n: int,
    orbitals: Indices,
    spins: Indices | None,
    electrons: tuple[int, int],
) -> Integrals:
    """Fill in each integral and its images. One that is listed twice must agree with itself."""
    rank, restricted = records.rank, spins is None
    spins = np.zeros_like(orbitals) if spins is None else spins
    flips = ((spins[:, 0] != spins[:, 1]) & (rank > 1)) | (
        (spins[:, 2] != spins[:, 3]) & (rank > 2)
    )
    records.refuse(flips & (records.values != 0), "the integral mixes up and down orbitals")
    modes = orbitals + n * spins
    width = n if restricted else 2 * n
    singles, doubles = (rank == 2) & ~flips, (rank == 4) & ~flips
    momenta = _momenta(header, records, modes, doubles, width)
    real = momenta is None and _has_real_orbitals(header, records, modes, doubles, width)
    rule = (
        "Real orbitals have (ij|kl) = (ji|kl) = (kl|ij), in chemists' order. If the orbitals are "
        "complex, add COMPLEX=.TRUE. to the header."
        if real
        else "A Hermitian Hamiltonian has (ij|kl) = (kl|ij) = conj (ji|lk), in chemists' order."
    )
    one, clashes = _filled(records, modes, singles, _ONE_BODY, width)
    two, more = _filled(records, modes, doubles, _EIGHT_FOLD if real else _FOUR_FOLD, width)
    # Orbital energies are no part of the Hamiltonian, and lines of zeros only separate blocks.
    cores = (rank == 0) & (records.values != 0)
    core = records.values[cores][0].real if cores.any() else 0.0
    clashes |= more | (cores & (np.abs(records.values - core) > _AGREEMENT))
    records.refuse(clashes, f"an earlier line gives another value for the same integral. {rule}")
    if momenta is not None and not np.iscomplexobj(two):
        # Between two orbitals of one Lz the density is real, so a file need not list both orders.
        alike = (momenta[:, None] == momenta)[:, :, None, None]
        two = np.where(alike & (two == 0), two.swapaxes(0, 1), two)

    if not singles.any():
        raise records.text.fault(
            int(records.lines[-1]), "no one-body integral is given. Is the file cut off?"
        )
    seen = np.zeros(width, bool)
    seen[modes[(records.indices > 0) & (rank > 1)[:, None]]] = True
    if not seen.all():
        raise header.fault("NORB", f"orbital {seen.argmin() % n + 1} has no integrals")
    if not restricted:
        up, down = slice(n), slice(n, None)
        one = np.array([one[up, up], one[down, down]])
        two = np.array([two[s, s, t, t] for s, t in ((up, up), (up, down), (down, down))])
    return Integrals(one, two, float(core), electrons, real_orbitals=real)


def _filled(
    records: Records,
    modes: Indices,
    rows: NDArray[np.bool_],
    images: tuple[tuple[tuple[int, ...], bool], ...],
    width: int,
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return the tensor of some rows, and the rows that disagree with an earlier one."""
    shape, values = (width,) * len(images[0][0]), records.values[rows]
    places = np.array([np.ravel_multi_index(modes[rows].T[list(way)], shape) for way, _ in images])
    first = np.unique(places.min(axis=0), return_index=True)[1]
    tensor = np.zeros(math.prod(shape), values.dtype)
    for place, (_, conjugated) in zip(places, images, strict=True):
        tensor[place[first]] = values[first].conj() if conjugated else values[first]
    clashes = np.zeros(len(rows), bool)
    clashes[rows] = np.abs(tensor[places[0]] - values) > _AGREEMENT
    return tensor.reshape(shape), clashes


def _momenta(
    header: Namelist, records: Records, modes: Indices, rows: NDArray[np.bool_], width: int
) -> Indices | None:
    """Return each mode's Lz, if SYMLZ declares orbitals that turn about the axis."""
    listed = np.array(header.integers("SYMLZ"), int)
    if not listed.any():
        return None
    if len(listed) != header.integer("NORB"):
        raise header.fault("SYMLZ", f"SYMLZ must have NORB values, but has {len(listed)}")
    spin_orbitals = len(listed) == width and header.flag("UHF")
    momenta = listed.reshape(-1, 2).T.ravel() if spin_orbitals else np.resize(listed, width)
    change = momenta[modes[rows]] @ [1, -1, 1, -1]
    if (broken := (change != 0) & (np.abs(records.values[rows]) > _AGREEMENT)).any():
        fault = records.text.fault(int(records.lines[rows][broken.argmax()]), "it changes Lz")
        warn(f"{fault}, so SYMLZ is not used")
        return None
    return momenta


def _has_real_orbitals(
    header: Namelist, records: Records, modes: Indices, rows: NDArray[np.bool_], width: int
) -> bool:
    """Tell from the header, and from which integrals are listed, whether the orbitals are real."""
    if np.iscomplexobj(records.values):
        return False
    listed = modes[rows & (np.abs(records.values) > _AGREEMENT)]
    steps = np.sign(listed[:, ::2] - listed[:, 1::2])
    if records.in_pairs or header.flag("COMPLEX") or math.prod(header.integers("NPROP")) > 1:
        # Complex orbitals need (ij|ji) in the list, whose two pairs run in opposite orders.
        return not (steps.prod(axis=1) < 0).any()

    # Without a word in the header, only a list that is complete as it stands can show them.
    def is_listed(way: tuple[int, ...] | list[int]) -> bool:
        places = (np.ravel_multi_index(each, (width,) * 4) for each in (listed.T[[*way]], listed.T))
        return bool(np.isin(*places).all())

    if not (steps.prod(axis=1) < 0).any() or not all(is_listed(way) for way, _ in _FOUR_FOLD):
        return True
    two = _filled(records, modes, rows, _FOUR_FOLD, width)[0]
    if np.abs(two - two.swapaxes(0, 1)).max() <= _AGREEMENT:
        return True
    if np.abs(two - two.swapaxes(0, 2)).max() <= _AGREEMENT:
        raise ValueError(
            f"In {records.text.name}, (ij|kl) is (kj|il) but not (ji|kl). Either the integrals are "
            "in physicists' order: write them in chemists' order. Or the orbitals are complex, as "
            "plane waves are: add COMPLEX=.TRUE. to the header."
        )
    warn(
        f"{records.text.name} lists (ij|kl), (kl|ij) and (ji|lk) alike, but not (ji|kl), so its "
        "orbitals are taken to be complex. Add COMPLEX=.TRUE. to its header if they are; if they "
        "are real, list each integral once."
    )
    return False
