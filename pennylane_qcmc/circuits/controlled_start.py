"""A Hadamard test in which the ancilla controls the preparation alone.

An evolution that conserves particle number gives the vacuum only a known phase. So one branch
can wait as the vacuum while the other evolves (Yoshioka et al., arXiv:2407.14431):

    branch 1:  prepare   U(right)   U(left)^dag             U(left)
    branch 0:            (a phase)                prepare   U(left)

The last evolution leaves exactly the state of the usual test. Without it the energy would be no
upper bound, since a product formula does not commute with H.
"""

from collections.abc import Hashable, Sequence

import pennylane as qp
from pennylane.operation import Operator

from pennylane_qcmc.circuits.bonds import BondFormula
from pennylane_qcmc.circuits.formulas import ProductFormula, traceless
from pennylane_qcmc.circuits.plain import plain_gates
from pennylane_qcmc.circuits.protocols import evolve
from pennylane_qcmc.circuits.templates import TrotterEvolution
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.unitaries import vacuum_energy
from pennylane_qcmc.problems.blocks import Blocks

#: The gates that prepare the start from the vacuum where the ancilla is 1: for when the other
#: branch is the vacuum too, and for when it is any state.
Preparations = tuple[list[Operator], list[Operator]]


@qp.QueuingManager.stop_recording()
def controlled_preparations(preparation: Sequence[Operator], control: Hashable) -> Preparations:
    """Control the one-qubit gates alone.

    The others do nothing to the vacuum, and for any other state their inverse goes before them.
    """
    gates, entangling = [], []
    for gate in plain_gates(preparation):
        if len(gate.wires) == 2:
            gates.append(gate)
            entangling.append(gate)
        else:
            gates += plain_gates([qp.ctrl(gate, [control])])
    return gates, [*reversed(entangling), *gates]


@qp.QueuingManager.stop_recording()
def controlled_start_test(
    blocks: Blocks,
    evolution: Evolution,
    preparations: Preparations,
    times: Sequence[float],
    angle: float,
    wires: Sequence[Hashable],
    control: Hashable,
    one_particle: bool = False,
) -> list[Operator]:
    """Return gates after which <Z_control O> = Re(exp(i angle) <U(left) psi| O |U(right) psi>).

    They act on |0...0>. ``times`` is (left, right), and ``one_particle`` promises that psi has
    no more than one.
    """
    (left, right), evolved = times, evolution.evolved(blocks)
    steps, order = evolution.formula
    on_bonds = (evolved.terms.x | evolved.terms.z).sum(axis=1).max(initial=0) <= 2

    def run(time: float, backwards: bool = False) -> list[Operator]:
        if steps is None:
            return evolve(blocks, evolution, time, wires)
        shape = traceless(evolved, backwards), steps, order, False
        formula = BondFormula(*shape, one_particle) if on_bonds else ProductFormula(*shape)
        return [TrotterEvolution.from_formula(formula, [float(time)], list(wires))]

    return [
        qp.Hadamard([control]),
        qp.PhaseShift(float(angle) - vacuum_energy(evolved) * (right - left), [control]),
        *preparations[0],
        *run(right),
        # A first-order step is undone by the blocks in the opposite order; others are symmetric.
        *run(-left, backwards=order == 1),
        qp.X([control]),
        *preparations[1],
        *run(left),
        qp.Hadamard([control]),
    ]
