"""The lines of an FCIDUMP file after its header, and the orbitals that their indices mean."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.readers.namelist import Namelist
from pennylane_qcmc.readers.text import Text, fields, number

#: The spins of the four indices in each of Molpro's blocks: aa, bb, ab, then h_a and h_b.
_BLOCK_SPINS = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1]])
_BLOCKS = len(_BLOCK_SPINS)
_BRACKETED = re.compile(r"\(\s*+([^\s,()]++)\s*+,\s*+([^\s,()]++)\s*+\),?(.*)")


@dataclass(frozen=True)
class Records:
    """Each line's number, value, and four indices from 1.

    Attributes:
        in_pairs: Whether values are written with a real and an imaginary part.
    """

    text: Text
    lines: NDArray[np.int64]
    values: NDArray[np.inexact]
    indices: NDArray[np.int64]
    in_pairs: bool

    @property
    def rank(self) -> NDArray[np.int64]:
        """The number of indices that are not 0: 4 for two electrons, 2 for one, 0 for the core."""
        return (self.indices > 0).sum(axis=1)

    def refuse(self, wrong: NDArray[np.bool_] | np.bool_, message: str) -> None:
        """Raise the error of the first line that is wrong, if one is."""
        if wrong.any():
            raise self.text.fault(int(self.lines[wrong.argmax()]), message)


def read_records(text: Text, begin: int) -> Records:
    """Read from a line to the end. A complex value is in brackets, or takes two columns."""
    lines, reals, imaginaries, indices = array("q"), array("d"), array("d"), array("q")
    columns, in_pairs = 0, False
    for index in range(begin, len(text.lines)):
        if not (line := text.lines[index]):
            continue
        if pair := _BRACKETED.fullmatch(line):
            parts = [pair[1], pair[2], *fields(pair[3].strip())]
        else:
            parts = fields(line)
            # A sixth column is an imaginary part only if it has been there from the first line.
            columns = columns or len(parts)
        try:
            if not (len(parts) == 6 if pair else len(parts) == columns and columns in (5, 6)):
                raise ValueError
            real, imaginary = number(parts[0]), number(parts[1]) if len(parts) == 6 else 0.0
            if real is None or imaginary is None:
                raise ValueError
            indices.extend(map(int, parts[-4:]))
        except (ValueError, OverflowError):
            raise text.fault(
                index,
                "expected a number, with a point as its decimal mark, and four indices. Is the "
                "file cut off or damaged?",
            ) from None
        in_pairs |= len(parts) == 6
        lines.append(index)
        reals.append(real)
        imaginaries.append(imaginary)
    if not lines:
        raise text.fault(begin - 1, "no integral follows the header. Is the file cut off?")
    values = np.array(reals) + (1j * np.array(imaginaries) if any(imaginaries) else 0)
    records = Records(text, np.array(lines), values, np.array(indices).reshape(-1, 4), in_pairs)
    given = records.indices != 0
    records.refuse(
        (records.indices < 0).any(axis=1)
        | (given[:, 1:] & ~given[:, :-1]).any(axis=1)
        | (given.sum(axis=1) == 3),
        "indices count from 1, and must have the form i j k l, i j 0 0, i 0 0 0 or 0 0 0 0",
    )
    records.refuse(np.abs(records.values) > 1e12, "the value is too large for an integral")
    return records


def layout(
    header: Namelist, records: Records, size: int
) -> tuple[int, NDArray[np.int64], NDArray[np.int64] | None]:
    """Return the number of orbitals, and each index's orbital and (if unrestricted) spin."""
    indices, rank = records.indices, records.rank
    flagged = header.flag("IUHF") or header.flag("UHF")
    beyond = (indices > size).any(axis=1)
    if not header.flag("UHF") and beyond.any() and (indices[rank == 2] > size).any():
        # Qiskit numbers the down orbitals after the up ones, and sets no flag.
        records.refuse((indices > 2 * size).any(axis=1), f"an index is above NORB={size}")
        spins = (indices - 1) // size
        if ((spins[:, 0] != spins[:, 1]) & (rank > 1)).any():
            records.refuse(beyond, f"an index is above NORB={size}")
        return size, (indices - 1) % size, spins
    records.refuse(beyond, f"an index is above NORB={size}. Is the file cut off or damaged?")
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
