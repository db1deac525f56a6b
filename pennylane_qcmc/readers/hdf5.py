"""HDF5 files: PySCF's checkpoints, and HamLib's operators, which are stored as text."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.memory import format_bytes
from pennylane_qcmc.readers.files import MAX_FILE_BYTES
from pennylane_qcmc.readers.text import Text

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LISTED = 12


def is_on_disk(path: Any) -> bool:
    """Say whether a path is an HDF5 file, which can be opened without reading all of it."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(os.path.expanduser(path)):
        return False
    with contextlib.suppress(OSError), Path(path).expanduser().open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE
    return False


@contextlib.contextmanager
def datasets(name: str, data: bytes | None) -> Iterator[dict[str, Any]]:
    """Open a file, or its bytes, and give its own datasets by path: none that lie elsewhere."""
    import h5py

    found: dict[str, Any] = {}

    def keep(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual:
            if item.nbytes > MAX_FILE_BYTES:
                limit = format_bytes(MAX_FILE_BYTES)
                raise TooLargeError(f"{path} in {name} is larger than the limit of {limit}")
            found[path] = item

    try:
        with h5py.File(os.path.expanduser(name) if data is None else io.BytesIO(data)) as file:
            file.visititems(keep)
            yield found
    except OSError as error:
        raise ValueError(f"Cannot read {name} as HDF5: {error}. Is it cut off?") from None


def operator_text(name: str, found: dict[str, Any], key: Any) -> Text:
    """Return the text of one of HamLib's operators. ``key`` is needed if there are several."""
    if "multiplicity" in found and "basis" in found:
        raise ValueError(
            f"{name} is OpenFermion's MolecularData. That format is not read. Load it with "
            "OpenFermion, and pass get_molecular_hamiltonian() to Problem."
        )
    keys = [path for path, item in found.items() if item.shape == () and item.dtype.kind in "OS"]
    if not keys:
        raise ValueError(f"{name} is an HDF5 file, but neither HamLib's nor a PySCF checkpoint")
    if key is not None:
        wanted = str(key).removeprefix(".").lstrip("/")
        near = [each for each in keys if wanted.lower() in each.lower()]
        if wanted not in keys:
            raise ValueError(f"{name} has no key {key!r}. It has {_listed(near or keys)}.")
        keys = [wanted]
    if len(keys) > 1:
        raise ValueError(f"{name} holds {len(keys)} operators. Choose with key: {_listed(keys)}.")
    written = found[keys[0]][()]
    if not isinstance(written, bytes):
        raise ValueError(f"{keys[0]} in {name} is not the text of an operator")
    return Text.decoded(f"{name}:{keys[0]}", written).with_content()


def _listed(keys: list[str]) -> str:
    return ", ".join(keys[:_LISTED]) + (", ..." if len(keys) > _LISTED else "")
