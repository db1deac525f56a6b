"""A QNode that runs its rounds itself.

A tape transform sees neither the device nor the transforms after it, and has one batch. So the
transform only marks its place in the pipeline, and this class does the work when it is called.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NoReturn

import pennylane as qp
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform

from pennylane_qcmc.pennylane_private import shaped_as_returned
from pennylane_qcmc.transform.entries import assemble, split
from pennylane_qcmc.transform.host import drawn_seed
from pennylane_qcmc.transform.prior import specimen
from pennylane_qcmc.transform.request import Request
from pennylane_qcmc.transform.rounds import estimate
from pennylane_qcmc.transform.tracing import is_traced, refuse_traced

Transformed = tuple[list[QuantumScript], Callable[[Any], Any]]


class ImaginaryTimeQNode(qp.QNode):
    """A QNode under ``QCMCExpval``. It stays one when it is copied, updated or transformed."""

    @classmethod
    def of(cls, qnode: qp.QNode, request: Request) -> ImaginaryTimeQNode:
        """Return a copy of ``qnode`` with the transform at the end of its pipeline."""
        if isinstance(qnode, cls):
            raise ValueError("This QNode is already under QCMCExpval; apply it once")
        node = cls._adopt(copy.copy(qnode))
        options = {"request": request, "offered": qnode.device.wires}
        node.compile_pipeline.append(BoundTransform(qp.transform(qcmc_specimen), kwargs=options))
        return node

    def __copy__(self) -> ImaginaryTimeQNode:
        return self._adopt(super().__copy__())

    def update(self, **kwargs: Any) -> ImaginaryTimeQNode:
        """Return a copy with other settings, such as another device."""
        return self._adopt(super().update(**kwargs))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if qp.capture.enabled():
            raise ValueError("QCMCExpval cannot run under program capture: qp.capture.disable()")
        earlier, request, later = self._split_pipeline()
        tape = self.construct(args, kwargs)
        shaped, seed = shaped_as_returned(self), request.options.seed
        interface = qp.math.Interface(self.interface).get_like()
        with qp.QueuingManager.stop_recording():
            tapes, postprocessing = earlier((tape,))
            if self.diff_method is None and is_traced([each.operations for each in tapes]):
                raise ValueError("A gate is being differentiated, but diff_method is None")
            groups = split(tapes, request, drawn_seed(self.device) if seed is None else seed)
            answers = tuple(
                assemble(each, [estimate(entry, self, later) for entry in entries], interface)
                for each, entries in zip(tapes, groups, strict=True)
            )
        (answer,) = postprocessing(answers)
        return shaped(answer, tape.shots.has_partitioned_shots)

    @classmethod
    def _adopt(cls, qnode: qp.QNode) -> Any:
        qnode.__class__ = cls
        return qnode

    def _split_pipeline(self) -> tuple[qp.CompilePipeline, Request, qp.CompilePipeline]:
        steps = list(self.compile_pipeline)
        places = [place for place, step in enumerate(steps) if step.tape_transform is qcmc_specimen]
        if not places:
            raise ValueError(
                "A later transform has dropped QCMCExpval from the QNode, as add_noise does with "
                'level="top". Apply that transform before QCMCExpval.'
            )
        for step in steps:
            if step.is_final_transform:
                raise ValueError(
                    f"QCMCExpval cannot be combined with {step}, because its value is a ratio and "
                    "no circuit's expectation value. For a gradient use qp.grad, jax.grad or "
                    "backward(), with the method as the QNode's diff_method."
                )
        later = steps[places[0] + 1 :]
        for step in later:
            remedy = "Apply that transform before QCMCExpval, or give it plain numbers"
            refuse_traced([step.args, step.kwargs], "An argument of a later transform", remedy)
        request = steps[places[0]].kwargs["request"]
        return qp.CompilePipeline(steps[: places[0]]), request, qp.CompilePipeline(later)


def qcmc_specimen(
    tape: QuantumScript, request: Request, offered: Sequence[Hashable] | None
) -> Transformed:
    """Show ``qp.draw`` and ``qp.specs`` one circuit, and spend nothing on it."""

    def postprocessing(results: Any) -> NoReturn:
        raise ValueError(
            "This circuit is only a specimen of those that QCMCExpval runs. Call the QNode for "
            "its value, or apply QCMCExpval to a tape for the whole batch."
        )

    return [specimen(tape, request, offered)], postprocessing
