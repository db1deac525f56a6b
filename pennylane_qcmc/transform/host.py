"""A QNode's device, made ready for the circuits of one estimate."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator

from pennylane_qcmc.backends.backend import Backend, Bounds
from pennylane_qcmc.backends.devices import (
    SIMULATOR_CLASSES,
    is_plain_simulator,
    is_qiskit,
    needs_shots,
)
from pennylane_qcmc.backends.executors import Spreader, check_executor, sendable_device
from pennylane_qcmc.backends.qubit import compile_templates
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.select import kind_for, refuse_mitigation, uses_engine
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.pennylane_private import copy_of_simulator, generator_of
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.opening import opened_file
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.runfile.identity import StoredProblem
from pennylane_qcmc.runfile.resuming import as_path
from pennylane_qcmc.solvers.asking import store_question
from pennylane_qcmc.transform.circuit import WIDEST_GUESSED, UserCircuit, find_start, numeric
from pennylane_qcmc.transform.engine import CompiledDevice, TrackedEngine
from pennylane_qcmc.transform.entries import Entry
from pennylane_qcmc.transform.matrices import Matrices, MatrixBackend
from pennylane_qcmc.transform.piped import PipedDevice

# Within so many times 1 / beta, the classical bound on the lowest level serves a noiseless run
# as it is. No round then has to find that level, and E0 does not move with the arguments.
_NEAR = 2.0
_COMPILED = ("lightning.qubit", "default.qubit")


@dataclass(frozen=True, eq=False)
class Host:
    """Where the Hadamard tests of a user's circuit run.

    Attributes:
        device: The QNode's, or for a built-in simulator a copy with the wires needed.
        wires: The device's label for each of the circuit's wires.
        place: The estimate's number in its call.
        scales: What to guess the steps from, if not from the start.
        matrices: What runs in place of circuits, if anything does.
    """

    source: UserCircuit
    options: Options
    device: Any
    wires: tuple[Hashable, ...]
    control: Hashable
    bounds: Bounds
    place: int = 0
    scales: Scales | None = None
    matrices: Matrices | None = None

    @classmethod
    def open(
        cls, entry: Entry, device: Any, later: qp.CompilePipeline, moves: bool = False
    ) -> Host:
        """Find room for the ancilla, and put the ``later`` transforms before the device."""
        source, options, offered = entry.source, entry.options, device.wires
        grows = type(device).__name__ in SIMULATOR_CLASSES
        needed = [wire for wire in source.wires if not (grows and wire in source.added)]
        if offered and (stray := [wire for wire in needed if wire not in offered]):
            raise ValueError(
                f"The circuit or the Hamiltonian acts on wires {stray}, which are not among the "
                f"device's wires {list(offered)}. Add them to the device."
            )
        wires, control = source.wires, source.spare_wire(offered)
        if is_plain_simulator(device) and not later:
            # Nothing here can tell one label from another, and states come in this order.
            wires, control = tuple(range(len(wires))), len(wires)
            device = _simulator(device, len(wires) + 1, options.seed)
        elif grows:
            grown = list(dict.fromkeys([*offered, *wires, control])) if offered else None
            device = copy_of_simulator(device, grown, options.seed)
        elif offered and control not in offered and _needs_ancilla(options):
            raise ValueError(
                f"The Hadamard test needs a spare wire for its ancilla, and {device.name} has no "
                f"wire {control!r} beside {list(offered)}. Add one wire to the device."
            )
        _check_device(device, options, later)
        if options.auto and is_plain_simulator(device) and not later:
            options = options.but(mitigation=None)
        bounds, betas = source.bounds(undisturbed=not later, moves=moves), source.request.points
        low, high = bounds.ground
        near = betas and max(betas) * (high - low) <= _NEAR
        if near and options.e0 is None and not options.sampled:
            bounds = bounds.with_ground(low, low)
        piped = PipedDevice(device, later) if later else device
        return cls(source, options, piped, wires, control, bounds, entry.place)

    def starting_with(self, gates: Sequence[Operator], blocks: Blocks | None = None) -> Host:
        """Return the host of other numeric gates, and perhaps of another Hamiltonian."""
        source, options = self.source, self.options
        needed = uses_engine(self.device) or options.mitigation or options.run_file
        start = find_start(gates, source.wires, WIDEST_GUESSED) if needed else None
        source = replace(source, gates=tuple(gates), start=start, blocks=blocks or source.blocks)
        return replace(self, source=source, matrices=None)

    @qp.QueuingManager.stop_recording()
    def relabelled(self, gates: Sequence[Operator]) -> list[Operator]:
        """Return gates on the device's wires."""
        if self.wires == self.source.wires:
            return list(gates)
        labels = dict(zip(self.source.wires, self.wires, strict=True))
        return [gate.map_wires(labels) for gate in gates]

    @contextmanager
    def run(
        self,
        task: dict[str, Any] | None = None,
        question: Question | None = None,
        *,
        beside: bool = False,
    ) -> Iterator[Run]:
        """Begin a run. With a ``task`` it is kept in the run file, or in one ``beside`` that."""
        source, options = self.source, self.options
        experiment = _Guided(**vars(source.experiment(self.bounds)), guide=self.scales)
        backend, spreader = self._backend()
        if task is None or options.run_file is None:
            yield Run(experiment, options, Runner(backend, options.progress, spreader))
            return
        start, unit = source.named_start(), experiment.unit
        problem = StoredProblem(source.blocks, start, source.observables, None, unit)
        digest = replace(experiment, start=start).digest(source.observables)
        path = self._path(f"{digest}{task}", beside)
        if source.request.options.seed is None:  # A resume takes the seed that the file has.
            options = options.but(seed=None)
        with opened_file(path, problem, task, options, backend) as (run_file, _, options, rises):
            run = Run(
                experiment,
                options,
                Runner(backend, options.progress, spreader, run_file),
                rises=rises,
            )
            if question is not None:
                store_question(question, run)
            yield run

    def _path(self, name: str, beside: bool) -> Path:
        """Put a digest in place of "{}", or after the stem for all but the first estimate."""
        path = as_path("run_file", self.options.run_file)
        if "{}" not in path.name and (beside or self.place):
            path = path.with_stem(path.stem + "-{}")
        digest = hashlib.sha256(f"{name}{self.place}".encode()).hexdigest()[:12]
        return path.with_name(path.name.replace("{}", digest))

    def _backend(self) -> tuple[Backend, Spreader | None]:
        source, options, device = self.source, self.options, self.device
        if self.matrices is not None:
            return MatrixBackend(self.matrices, device.name, self.bounds, self._state), None
        gates, start = numeric(source.gates), source.start
        if uses_engine(device):
            start = start or find_start(gates, source.wires)
        bits = start.bits if start else None
        circuits = Circuits(
            source.blocks, self.relabelled(gates), self.wires, self.control, bits, start
        )
        mitigation = None if options.auto else options.mitigation
        build = partial(_backend, circuits, self.bounds, options.memory_limit, mitigation)
        if options.executor is None:
            return build(device), None
        sent = sendable_device(device, options.total_shots) or "qcmc.qubit"
        return build(device), Spreader(options.executor, partial(build, sent))

    def _state(self) -> NDArray[Any]:
        """Return the start, as a simulator prepares it. The ancilla is its last wire."""
        tape = qp.tape.QuantumScript(self.relabelled(numeric(self.source.gates)), [qp.state()])
        return qp.execute([tape], self.device, None, cache=False)[0][::2]


@dataclass(frozen=True, eq=False)
class _Guided(Experiment):
    guide: Scales | None = None

    @property
    def scales(self) -> Scales:  # type: ignore[override]
        return self.guide or super().scales


def drawn_seed(device: Any) -> int | None:
    """Return a seed from a simulator's own generator, so that seeding the device repeats a run."""
    generator = generator_of(device)
    return int(generator.integers(2**32)) if generator else None


def _simulator(device: Any, n_wires: int, seed: int | None) -> Any:
    twin = copy_of_simulator(device, range(n_wires), seed)
    return compile_templates(twin) if twin.name in _COMPILED else twin


def _backend(
    circuits: Circuits, bounds: Bounds, limit: int, mitigation: Any, device: Any
) -> Backend:
    """A worker gets a simulator by its name."""
    if isinstance(device, str):
        device = _simulator(qp.device(device), len(circuits.wires) + 1, None)
    start: Start | None = circuits.start
    if uses_engine(device) and start is not None:
        return TrackedEngine(circuits.blocks, start, limit, bounds, device.tracker)
    compiled = is_plain_simulator(device) and device.name in _COMPILED
    return (CompiledDevice if compiled else kind_for(device))(
        device, circuits, bounds, limit, mitigation
    )


def _check_device(device: Any, options: Options, later: qp.CompilePipeline) -> None:
    if needs_shots(device) and not options.total_shots:
        raise ValueError(f"The device {device.name} needs shots: set them, or give total_shots")
    if later and is_qiskit(device):
        raise ValueError(
            "Qiskit compiles QCMCExpval's circuits itself, so no transform can follow it on "
            f"{device.name}. Apply {later[0]} before QCMCExpval."
        )
    if uses_engine(device) and not later and not options.auto:
        refuse_mitigation(options.mitigation)
    if options.executor is not None:
        check_executor(options.executor)
        if later:
            raise ValueError(
                f"An executor's workers cannot be sent {later[0]}, which follows QCMCExpval. Apply "
                "it to the device, or leave executor out."
            )


def _needs_ancilla(options: Options) -> bool:
    return options.protocol != "ancilla-free" or not options.sampled
