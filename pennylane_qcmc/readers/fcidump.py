"""Integrals in the FCIDUMP format of Knowles and Handy, restricted or unrestricted."""

from __future__ import annotations

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.determinants import Occupations, determinant_start, low_determinant
from pennylane_qcmc.chemistry.integrals import Integrals, require_tractable
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.namelist import Namelist
from pennylane_qcmc.readers.text import Text, fields, number

OPTIONS = ("spin", "state")

_AGREEMENT = 1e-6
#: The spins of the four indices in each of Molpro's blocks: aa, bb, ab, then h_a and h_b.
_BLOCK_SPINS = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1]])
_BLOCKS = len(_BLOCK_SPINS)


@dataclass(frozen=True)
class _Records:
    """The lines after the header: their numbers, values, and four indices from 1."""

    text: Text
    lines: NDArray[np.int64]
    values: NDArray[np.float64]
    indices: NDArray[np.int64]

    def refuse(self, wrong: NDArray[np.bool_] | np.bool_, message: str) -> None:
        if wrong.any():
            raise self.text.fault(int(self.lines[wrong.argmax()]), message)


def read_fcidump(text: Text, options: dict[str, Any]) -> Molecule:
    """Return the molecule of an FCIDUMP file."""
    header = Namelist.read(text)
    if header.flag("TREL") or header.flag("COMPLEX"):
        raise header.fault("TREL", "complex or relativistic integrals are not supported")
    size = header.integer("NORB")
    if size < 1:
        raise header.fault("NORB", "NORB must be at least 1")
    # Refuse by the header alone where possible; NORB may yet turn out to count spin orbitals.
    require_tractable(size // 2 if header.flag("UHF") else size, (0, 0))
    records = _read_records(text, header.end)
    n, orbitals, spins = _layout(header, records, size)
    electrons = _electrons(header, n, options.get("spin"))
    require_tractable(n, electrons)
    integrals = _assemble(header, records, n, orbitals, spins, electrons)
    return Molecule(integrals, _reference(header, integrals, options), options.get("state"))


def _read_records(text: Text, begin: int) -> _Records:
    lines, values, indices = array("q"), array("d"), array("q")
    for index in range(begin, len(text.lines)):
        if not (parts := fields(text.lines[index])):
            continue
        try:
            if len(parts) != 5 or (value := number(parts[0])) is None:
                raise ValueError
            indices.extend(map(int, parts[1:]))
        except (ValueError, OverflowError):
            raise text.fault(
                index, "expected a real number and four indices. Is the file cut off or damaged?"
            ) from None
        lines.append(index)
        values.append(value)
    records = _Records(text, np.array(lines), np.array(values), np.array(indices).reshape(-1, 4))
    given = records.indices != 0
    records.refuse(
        (records.indices < 0).any(axis=1)
        | (given[:, 1:] & ~given[:, :-1]).any(axis=1)
        | (given.sum(axis=1) == 3),
        "indices count from 1, and must have the form i j k l, i j 0 0, i 0 0 0 or 0 0 0 0",
    )
    records.refuse(np.abs(records.values) > 1e12, "the value is too large for an integral")
    if given[:, 0].all():
        raise text.fault(
            text.filled()[-1],
            "the file ends without the core energy, so it seems cut off. If it is whole, add "
            "the line '0.0 0 0 0 0'.",
        )
    return records


def _layout(
    header: Namelist, records: _Records, size: int
) -> tuple[int, NDArray[np.int64], NDArray[np.int64] | None]:
    """Return the number of orbitals, and each index's orbital and (if unrestricted) spin."""
    indices = records.indices
    rank = (indices > 0).sum(axis=1)
    flagged = header.flag("IUHF") or header.flag("UHF")
    beyond = (indices > size).any(axis=1)
    if not header.flag("UHF") and beyond.any() and (indices[rank == 2] > size).any():
        # Qiskit numbers the down orbitals after the up ones, and sets no flag.
        records.refuse((indices > 2 * size).any(axis=1), f"an index is above NORB={size}")
        spins = (indices - 1) // size
        if ((spins[:, 0] != spins[:, 1]) & (rank > 1)).any():
            records.refuse(beyond, f"an index is above NORB={size}")
        return size, (indices - 1) % size, spins
    records.refuse(beyond, f"an index is above NORB={size}")
    zeros = np.flatnonzero(rank == 0)
    if header.flag("IUHF") or (len(zeros) > _BLOCKS and not records.values[zeros[:_BLOCKS]].any()):
        block = np.cumsum(rank == 0)
        if len(zeros) <= _BLOCKS:
            raise records.text.fault(
                int(records.lines[-1]),
                f"IUHF=1 needs {_BLOCKS} blocks, each closed by a line of zeros, and then the core "
                f"energy, but only {len(zeros)} such lines are there. Is the file cut off?",
            )
        records.refuse(
            ((rank == 4) & (block > 2)) | ((rank == 2) & ((block < 3) | (block > 4))),
            "unrestricted blocks must come as up-up, down-down, up-down, then one-body up and down",
        )
        return size, indices - 1, _BLOCK_SPINS[np.minimum(block, _BLOCKS - 1)]
    if not flagged:
        return size, indices - 1, None
    if size % 2:
        raise header.fault("NORB", "with UHF=.TRUE., NORB counts spin orbitals and must be even")
    return size // 2, (indices - 1) // 2, (indices - 1) % 2


def _electrons(header: Namelist, n_orbitals: int, spin: Any) -> tuple[int, int]:
    total = header.integer("NELEC")
    if spin is None:
        excess, source = header.integer("MS2", total % 2), "MS2"
    else:
        excess, source = checks.whole("spin", spin, at_least=-(10**6)), "spin"
    up, down = (total + excess) // 2, (total - excess) // 2
    if (total + excess) % 2:
        raise header.fault(
            "MS2",
            f"NELEC={total} and {source}={excess} contradict each other: both must be even or "
            "both odd. Set spin to the number of up electrons less the number of down.",
        )
    if min(up, down) < 0 or not 0 < max(up, down) <= n_orbitals:
        raise header.fault(
            "NELEC", f"NELEC={total} with {source}={excess} is impossible in {n_orbitals} orbitals"
        )
    return up, down


def _assemble(
    header: Namelist,
    records: _Records,
    n: int,
    orbitals: NDArray[np.int64],
    spins: NDArray[np.int64] | None,
    electrons: tuple[int, int],
) -> Integrals:
    """Fill in each integral and its images. One that is listed twice must agree with itself."""
    rank = (records.indices > 0).sum(axis=1)
    n_spins = 1 if spins is None else 2
    spins = np.zeros_like(orbitals) if spins is None else spins
    flips = ((spins[:, 0] != spins[:, 1]) & (rank > 1)) | (
        (spins[:, 2] != spins[:, 3]) & (rank > 2)
    )
    records.refuse(flips & (records.values != 0), "the integral mixes up and down orbitals")

    # Number the unordered pairs of orbitals of each spin from 1; 0 stands for no pair.
    low, high = np.sort(np.indices((n, n)), axis=0)
    pair = 1 + high * (high + 1) // 2 + low + n * (n + 1) // 2 * np.arange(n_spins)[:, None, None]
    left = np.where(rank > 1, pair[spins[:, 0], orbitals[:, 0], orbitals[:, 1]], 0)
    right = np.where(rank > 2, pair[spins[:, 2], orbitals[:, 2], orbitals[:, 3]], 0)
    left, right = np.maximum(left, right), np.minimum(left, right)
    # Orbital energies are no part of the Hamiltonian, and lines of zeros only separate blocks.
    used = (rank != 1) & ~flips & ((rank > 0) | (records.values != 0))
    table = np.zeros((pair.max() + 1,) * 2)
    places, first = np.unique((left * len(table) + right)[used], return_index=True)
    table.flat[places] = records.values[used][first]
    records.refuse(
        used & (np.abs(table[left, right] - records.values) > _AGREEMENT),
        "an earlier line gives another value for the same integral. Real orbitals have "
        "(ij|kl) = (ji|kl) = (kl|ij), in chemists' order.",
    )
    table += np.tril(table, -1).T

    if not (rank == 2).any():
        raise records.text.fault(
            int(records.lines[-1]), "no one-body integral is given. Is the file cut off?"
        )
    seen = np.zeros((n_spins, n), bool)
    listed = (records.indices > 0) & (rank > 1)[:, None]
    seen[spins[listed], orbitals[listed]] = True
    if not seen.all():
        raise header.fault("NORB", f"orbital {(~seen).any(axis=0).argmax() + 1} has no integrals")
    if n_spins == 1:
        one_body, two_body = table[pair[0], 0], table[pair[0][:, :, None, None], pair[0]]
    else:
        one_body = table[pair, 0]
        two_body = table[pair[[0, 0, 1]][..., None, None], pair[[0, 1, 1]][:, None, None]]
    return Integrals(one_body, two_body, float(table[0, 0]), electrons)


def _reference(header: Namelist, integrals: Integrals, options: dict[str, Any]) -> Occupations:
    """Return a low determinant, of the symmetry ISYM where that is more than a placeholder."""
    n, labels, wanted = integrals.n_orbitals, header.integers("ORBSYM"), header.integer("ISYM", 0)
    if labels and len(labels) not in ((n,) if integrals.restricted else (n, 2 * n)):
        raise header.fault("ORBSYM", f"ORBSYM has {len(labels)} labels for {n} orbitals")
    lowest = low_determinant(integrals)
    own_spin = integrals.electrons[0] - integrals.electrons[1] == header.integer("MS2", 0)
    if wanted < 1 or not own_spin or "state" in options:
        return lowest
    if not labels or min(labels) < 1 or max(labels) > 8:
        if wanted > 1:
            warn(f"ISYM={wanted} is not used: it needs an ORBSYM with labels from 1 to 8")
        return lowest
    irreps = np.reshape(labels, (n, -1)).T - 1
    try:
        chosen = low_determinant(integrals, irreps, wanted - 1)
    except ValueError:
        if wanted == 1:
            return lowest
        raise header.fault("ISYM", f"ORBSYM allows no low determinant with ISYM={wanted}") from None
    if wanted > 1:
        return chosen
    if (chosen != lowest).any():
        bits = determinant_start(chosen).name.strip("|>")
        warn(
            f"{header.text.name} has ISYM=1, which several programs write whatever the state, and "
            "its lowest determinant has another symmetry. That determinant is the start; for the "
            f"totally symmetric state, set state to {bits}."
        )
    return lowest
