"""A QNode that runs its rounds itself.

A tape transform sees neither the device nor the transforms after it, and has one batch. So the
transform only marks its place in the pipeline, and this class does the work when it is called.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, NoReturn

import pennylane as qp
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform

from pennylane_qcmc.backends.devices import SIMULATOR_CLASSES
from pennylane_qcmc.blas import one_blas_thread
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.pennylane_private import (
    attach_pipeline,
    copy_of_simulator,
    estimates_resources_of,
    is_inspecting,
    shaped_as_returned,
)
from pennylane_qcmc.transform.entries import assemble, measured_results, split
from pennylane_qcmc.transform.frozen import Frozen
from pennylane_qcmc.transform.gradients import values_of
from pennylane_qcmc.transform.host import drawn_seed
from pennylane_qcmc.transform.jacobians import jacobian, method_of
from pennylane_qcmc.transform.measurement import asked
from pennylane_qcmc.transform.prior import specimen
from pennylane_qcmc.transform.request import Request
from pennylane_qcmc.transform.rounds import estimate
from pennylane_qcmc.transform.tracing import is_abstract, is_traced, refuse_traced
from pennylane_qcmc.transform.unitary import with_all_wires

Transformed = tuple[list[QuantumScript], Callable[[Any], Any]]


class _Pipeline(NamedTuple):
    """The transforms before the marker, the marker, and those after it."""

    earlier: list[BoundTransform]
    marker: BoundTransform
    later: list[BoundTransform]

    @property
    def request(self) -> Request:
        return self.marker.kwargs["request"]

    @property
    def frozen(self) -> Sequence[Sequence[Frozen]]:
        return self.marker.kwargs.get("frozen", ())


class ImaginaryTimeQNode(qp.QNode):
    """A QNode under ``QCMCExpval``. It stays one when it is copied, updated or transformed."""

    @classmethod
    def of(cls, qnode: qp.QNode, request: Request) -> ImaginaryTimeQNode:
        """Return a copy of ``qnode`` with the transform at the end of its pipeline."""
        if isinstance(qnode, cls):
            raise ValueError("This QNode is already under QCMCExpval; apply it once")
        node = cls._adopt(copy.copy(qnode))
        node.compile_pipeline.append(_marker(request=request, offered=qnode.device.wires))
        return node

    def freeze(self, *args: Any, **kwargs: Any) -> ImaginaryTimeQNode:
        """Make the choices for these arguments, and return a QNode that keeps them.

        That costs one call. The frozen QNode runs the last round alone, and warns when its
        arguments take the start beyond what the choices support.

        >>> import pennylane as qp
        >>> import pennylane_qcmc as qcmc
        >>> @qcmc.QCMCExpval(hamiltonian=qp.Z(0) + qp.X(0), beta=0.5)
        ... @qp.qnode(qp.device("default.qubit", wires=1))
        ... def circuit(x):
        ...     qp.RY(x, 0)
        ...     return qp.expval(qp.Z(0))
        >>> frozen = circuit.freeze(-1.0)
        >>> print(f"{frozen(-1.2):.2f} {circuit(-1.2):.2f}")
        -0.45 -0.45
        """
        pipeline = self._pipeline()
        request, later = pipeline.request, qp.CompilePipeline(_without_final(pipeline.later))
        _, tapes, _ = self._tapes(pipeline, args, kwargs)
        if _is_abstract(tapes, request):
            raise ValueError("freeze needs numbers. Call it outside jax.jit and jax.vmap.")
        with qp.QueuingManager.stop_recording(), one_blas_thread():
            frozen = tuple(
                tuple(Frozen(estimate(entry, self.device, later, frozen=True)) for entry in entries)
                for entries in split(tapes, request, self._seed(request))
            )
        marker = _marker(**pipeline.marker.kwargs | {"frozen": frozen})
        return self._with([*pipeline.earlier, marker, *pipeline.later])

    def __copy__(self) -> ImaginaryTimeQNode:
        return self._adopt(super().__copy__())

    def update(self, **kwargs: Any) -> ImaginaryTimeQNode:
        """Return a copy with other settings, such as another device."""
        return self._adopt(super().update(**kwargs))

    @property
    def device(self) -> Any:
        """The user's device. What only draws a simulator's circuit sees room for the ancilla."""
        device = vars(self)["device"]
        if type(device).__name__ in SIMULATOR_CLASSES and is_inspecting():
            return copy_of_simulator(device, None, None)
        return device

    @device.setter
    def device(self, device: Any) -> None:
        self.__dict__["device"] = device

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if qp.compiler.active():
            raise ValueError(
                "QCMCExpval cannot run under qp.qjit, because it chooses each round's circuits "
                "from the results of those before. Use jax.jit, or call the QNode as it is."
            )
        if qp.capture.enabled():
            raise ValueError("QCMCExpval cannot run under program capture: qp.capture.disable()")
        pipeline = self._pipeline()
        if final := [step for step in self.compile_pipeline if step.is_final_transform]:
            node = self._with([*pipeline.earlier, pipeline.marker, *_without_final(pipeline.later)])
            node.diff_method, node.gradient_kwargs = method_of(final[0])
            if final[0] not in pipeline.later:
                raise ValueError(f"Apply {final[0]} after QCMCExpval, and not before it")
            return jacobian(node, final[0].kwargs.get("argnums"), args, kwargs)
        tape, tapes, postprocessing = self._tapes(pipeline, args, kwargs)
        shaped, request = shaped_as_returned(self), pipeline.request
        with qp.QueuingManager.stop_recording():
            if _is_abstract(tapes, request):
                from pennylane_qcmc.transform.callbacks import called_back

                model = pipeline.frozen[0][0].first.result if pipeline.frozen else None
                concrete = partial(self._answers, interface="numpy")
                answers = called_back(concrete, tapes, request, model)
            else:
                interface = qp.math.Interface(self.interface).get_like()
                answers = self._answers(tapes, request, interface)
        (answer,) = postprocessing(answers)
        return shaped(answer, tape.shots.has_partitioned_shots)

    def _tapes(
        self, pipeline: _Pipeline, args: Any, kwargs: Any
    ) -> tuple[QuantumScript, list[QuantumScript], Any]:
        tape = self.construct(args, kwargs)
        with qp.QueuingManager.stop_recording():
            tapes, postprocessing = qp.CompilePipeline(pipeline.earlier)((tape,))
            wires = pipeline.request.problem.wires, self.device.wires
            return tape, [with_all_wires(each, *wires) for each in tapes], postprocessing

    def _answers(
        self, tapes: Sequence[QuantumScript], request: Request, interface: str | None
    ) -> Any:
        pipeline, answers = self._pipeline(), []
        later, frozen = qp.CompilePipeline(pipeline.later), pipeline.frozen
        if self.diff_method is None and is_traced([each.operations for each in tapes]):
            raise ValueError("A gate is being differentiated, but diff_method is None")
        if frozen and len(frozen) != len(tapes):
            raise ValueError(f"freeze saw {len(frozen)} circuits, and this call has {len(tapes)}")
        for place, entries in enumerate(split(tapes, request, self._seed(request))):
            results = []
            for index, entry in enumerate(entries):
                if frozen:
                    own = frozen[place][index if len(frozen[place]) == len(entries) else 0]
                    found = own.estimate(entry, self.device, later)
                else:
                    found = estimate(entry, self.device, later)
                values = values_of(found, self)
                results.append(measured_results(found.host.source, found.result, values))
            answers.append(assemble(tapes[place], results, interface))
        return tuple(answers)

    def _seed(self, request: Request) -> int | None:
        return drawn_seed(self.device) if request.options.seed is None else request.options.seed

    def _with(self, steps: list[BoundTransform]) -> ImaginaryTimeQNode:
        node = copy.copy(self)
        attach_pipeline(node, qp.CompilePipeline(steps))
        return node

    @classmethod
    def _adopt(cls, qnode: qp.QNode) -> Any:
        qnode.__class__ = cls
        return qnode

    def _pipeline(self) -> _Pipeline:
        steps = list(self.compile_pipeline)
        places = [place for place, step in enumerate(steps) if step.tape_transform is qcmc_specimen]
        if not places:
            raise ValueError(
                "A later transform has dropped QCMCExpval from the QNode, as add_noise does with "
                'level="top". Apply that transform before QCMCExpval.'
            )
        later = steps[places[0] + 1 :]
        for step in later:
            remedy = "Apply that transform before QCMCExpval, or give it plain numbers"
            refuse_traced([step.args, step.kwargs], "An argument of a later transform", remedy)
        return _Pipeline(steps[: places[0]], steps[places[0]], later)


@estimates_resources_of(ImaginaryTimeQNode)
def _one_circuit(qnode: ImaginaryTimeQNode) -> Callable[..., None]:
    """Give ``qp.estimator`` the specimen. It would skip all transforms, and count the start."""

    def circuit(*args: Any, **kwargs: Any) -> None:
        with qp.QueuingManager.stop_recording():
            (tape, *_), _ = qp.workflow.construct_batch(qnode)(*args, **kwargs)
            parts = [g.decomposition() if isinstance(g, Template) else [g] for g in tape.operations]
        for gate in chain(*parts):
            qp.apply(gate)

    return circuit


def qcmc_specimen(
    tape: QuantumScript,
    request: Request,
    offered: Sequence[Hashable] | None,
    frozen: Sequence[Sequence[Frozen]] = (),
) -> Transformed:
    """Show ``qp.draw`` and ``qp.specs`` one circuit, and spend nothing on it."""

    def postprocessing(results: Any) -> NoReturn:
        raise ValueError(
            "This circuit is only a specimen of those that QCMCExpval runs. Call the QNode for "
            "its value, or apply QCMCExpval to a tape for the whole batch."
        )

    chosen = frozen[0][0].first.result.evolution if frozen else None
    tape = with_all_wires(tape, request.problem.wires, offered)
    return [specimen(tape, request, offered, chosen)], postprocessing


def _marker(**options: Any) -> BoundTransform:
    return BoundTransform(qp.transform(qcmc_specimen), kwargs=options)


def _without_final(steps: list[BoundTransform]) -> list[BoundTransform]:
    """A final transform comes with the expansion that precedes it."""
    final = [step for step in steps if step.is_final_transform]
    own = [each.expand_transform.tape_transform for each in final if each.expand_transform]
    return [
        step for step in steps if not step.is_final_transform and step.tape_transform not in own
    ]


def _is_abstract(tapes: Sequence[QuantumScript], request: Request) -> bool:
    observables = [asked(each).obs for tape in tapes for each in tape.measurements]
    gates = [tape.operations for tape in tapes]
    return is_abstract([gates, observables, request.hamiltonian, request.beta])
