"""Opening PennyLane devices, and what can be told about one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pennylane_qcmc.backends.qasm_folder import QasmFolder
from pennylane_qcmc.checks import comes_from

#: The simulators whose state this package can read, by name and by class.
SIMULATORS = ("default.qubit", "default.mixed", "lightning.qubit", "qcmc.qubit")
SIMULATOR_CLASSES = ("DefaultQubit", "DefaultMixed", "LightningQubit", "QCMCQubit")
_BUILT_IN = ("default.", "lightning.", "qcmc.qubit", "null.qubit", "reference.qubit")
_LOCAL_PLUGINS = (
    "braket.local.",
    "cirq.mixedsimulator",
    "cirq.qsim",
    "cirq.simulator",
    "qiskit.aer",
    "qiskit.basicsim",
    "qiskit.remote:fake_",
)
_LOCAL_QISKIT = ("qiskit_aer", "qiskit_ibm_runtime.fake_provider", "qiskit.providers.fake_provider")
_EXTRAS = {"qiskit": "ibm", "braket": "braket"}


def open_device(device: Any, n_wires: int) -> Any:
    """Return a device with at least ``n_wires`` wires.

    A name may end in its machine: "qiskit.remote:BACKEND" or "braket.aws.qubit:ARN".
    """
    import pennylane as qp

    if isinstance(device, QasmFolder):
        return device
    if isinstance(device, str):
        return _open_by_name(device, n_wires)
    if isinstance(device, qp.devices.LegacyDevice) and not isinstance(device, qp.devices.Device):
        device = qp.devices.LegacyDeviceFacade(device)
    if not isinstance(device, qp.devices.Device):
        raise TypeError(
            f"device must be a PennyLane device, its name or a QasmFolder, got {device!r}"
        )
    if device.wires is None or len(device.wires) >= n_wires:
        return device
    if is_plain_simulator(device) and not device.shots:
        return qp.device(device.name, wires=n_wires)
    raise ValueError(
        f"The device has {len(device.wires)} wires and the circuits need {n_wires}, any ancilla "
        f"included. Create it with wires={n_wires}."
    )


def is_plain_simulator(device: Any) -> bool:
    """Say whether a device is a built-in simulator with nothing added, such as noise."""
    return (
        type(device).__name__ in SIMULATOR_CLASSES
        and device.name in SIMULATORS
        and not getattr(device, "readout_err", None)
    )


def is_built_in(device: Any) -> bool:
    """Say whether a device is one of PennyLane's own simulators, with or without noise."""
    return device_name(device).startswith(_BUILT_IN)


def is_qiskit(device: Any) -> bool:
    """Say whether a device comes from pennylane-qiskit."""
    return comes_from(getattr(device, "target_device", device), "pennylane_qiskit")


def is_remote(device: Any) -> bool:
    """Say whether a device, or its name, may send circuits away. An unknown one is taken to.

    >>> is_remote("qiskit.remote:fake_manila"), is_remote("qiskit.remote:ibm_torino")
    (False, True)
    """
    if device is None or isinstance(device, QasmFolder):
        return False
    if is_qiskit(device) and any(comes_from(device.backend, each) for each in _LOCAL_QISKIT):
        return False
    return not device_name(device).startswith((*_BUILT_IN, *_LOCAL_PLUGINS))


def needs_shots(device: Any) -> bool:
    """Say whether a device is known not to give exact means."""
    if isinstance(device, QasmFolder) or device.shots:
        return True
    # Without shots, Qiskit's devices pick 1024 of their own, or follow one noisy trajectory.
    return is_qiskit(device) and not (
        comes_from(device.backend, "qiskit_aer")
        and device.backend.options.get("method") == "density_matrix"
    )


def device_name(device: Any) -> str:
    """Return what messages and run files call a device."""
    if isinstance(device, str):
        return device
    name = getattr(device, "short_name", None) or getattr(device, "name", type(device).__name__)
    return f"{name}:{device.backend.name}" if name == "qiskit.remote" else str(name)


@contextmanager
def seeded(device: Any, rng: np.random.Generator) -> Iterator[None]:
    """Make a built-in simulator draw its shots from ``rng`` for a while.

    Left alone, a seeded device would repeat its stream on each worker and after each resume.
    """
    from pennylane_qcmc.pennylane_private import generator_of, has_jax_key

    if not is_built_in(device):
        yield
        return
    if has_jax_key(device) and device.name == "default.mixed":
        raise ValueError(
            "default.mixed seeded with a JAX key gives every circuit the same random numbers. "
            "Create it without a seed, and pass seed= to the solver."
        )
    # The generator is changed in place, since a device with noise added shares it with another.
    bits = (generator_of(device) or np.random.default_rng()).bit_generator
    before, bits.state = bits.state, type(bits)(rng.integers(2**63)).state
    try:
        yield
    finally:
        bits.state = before


def _open_by_name(text: str, n_wires: int) -> Any:
    import pennylane as qp

    name, _, machine = text.partition(":")
    extra = _EXTRAS.get(name.split(".")[0])
    takes_machine = name in ("qiskit.remote", "braket.aws.qubit")
    if takes_machine != bool(machine):
        raise ValueError(
            f"device {text!r} cannot be opened: qiskit.remote and braket.aws.qubit, and no others, "
            'take a machine after a colon, as in "qiskit.remote:fake_manila"'
        )
    try:
        options = {"device_arn": machine} if machine else {}
        if name == "qiskit.remote":
            options = {"backend": (backend := _ibm_backend(machine))}
            if backend.num_qubits < n_wires:
                raise ValueError(
                    f"{machine} has {backend.num_qubits} qubits and the circuits need {n_wires}, "
                    "any ancilla included. Take a larger machine, or a smaller active space."
                )
        return qp.device(name, wires=n_wires, **options)
    except (qp.exceptions.DeviceError, ImportError) as error:
        remedy = f' It may need `pip install ".[{extra}]"` in the clone.' if extra else ""
        raise ValueError(f"device {text!r} cannot be opened: {error}{remedy}") from None
    except TypeError as error:
        raise ValueError(
            f"device {text!r} cannot be opened by name alone ({error}). Create it with qp.device."
        ) from None


def _ibm_backend(name: str) -> Any:
    """Return a fake backend, or a real one from the account that Qiskit has saved."""
    import qiskit_ibm_runtime as runtime
    from qiskit.exceptions import QiskitError

    if name.startswith("fake_"):
        kinds = vars(runtime.fake_provider).values()
        fakes = {getattr(kind, "backend_name", ""): kind for kind in kinds}
        if name not in fakes:
            known = ", ".join(sorted(filter(None, fakes)))
            raise ValueError(f"IBM has no fake backend {name!r}. It has {known}.")
        return fakes[name]()
    try:
        return runtime.QiskitRuntimeService().backend(name)
    except QiskitError as error:
        raise ValueError(f"IBM's backend {name!r} cannot be opened: {error}") from None
