"""The tables of docs/noise.md: energies from noisy simulators, with and without mitigation.

Run `python benchmarks/noise.py [WORD...]` for the rows whose names hold any of the words, or for
all. It needs the `ibm` extra. H4 is too slow for the table, and the others take about fifteen
seconds each. The word "coverage" gives the second table, in about five minutes. The row "share"
times the package's own part of a run with default options.
"""

import sys
import time
import warnings
from functools import cache

import numpy as np
import pennylane as qp
from pyscf import gto
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeTorino

import pennylane_qcmc as qcmc

MISREAD = 0.01
SEEDS = range(1, 101)
OVER_ROTATION = noise.coherent_unitary_error(
    np.cos(0.02) * np.eye(4) - 1j * np.sin(0.02) * qp.CNOT.compute_matrix()
)


def molecule(atoms, **options):
    """Return a molecule in STO-3G."""
    return qcmc.molecule(gto.M(atom=atoms, basis="sto-3g", verbose=0), **options)


def aer(error):
    """Return what opens Aer with this error after each CNOT, and 1% of the bits misread."""
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(error, "cx")
    model.add_all_qubit_readout_error([[1 - MISREAD, MISREAD], [MISREAD, 1 - MISREAD]])
    return lambda wires: qp.device("qiskit.aer", wires, method="density_matrix", noise_model=model)


def torino(wires):
    """Open the snapshot of IBM's Torino."""
    return qp.device("qiskit.remote", wires=wires, backend=snapshot())


snapshot = cache(FakeTorino)


def cases():
    """Yield each row's name, problem, device and options."""
    h2, ring = molecule("H 0 0 0; H 0 0 0.74"), qcmc.ising(4, 1.2)
    h4 = molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3")
    depolarising = aer(noise.depolarizing_error(1e-3, 2))
    damping = noise.amplitude_damping_error(1e-3)
    million = {"total_shots": 10**6}
    yield "H2, depolarising", h2, depolarising, million
    yield "H4, depolarising", h4, depolarising, {"total_shots": 10**7, "max_gates": 500}
    yield "H2, over-rotation", h2, aer(OVER_ROTATION), million
    yield "H2, damping", h2, aer(damping.tensor(damping)), million
    yield "H2, Torino", h2, torino, million
    yield "LiH (2,3), Torino", molecule("Li 0 0 0; H 0 0 1.6", active=(2, 3)), torino, million
    yield "4-spin ring, Torino", ring, torino, million


def row(name, problem, device, options):
    """Print the errors of the start, and of the energy without and with mitigation, times 1000."""
    exact = qcmc.ground_state(problem, evolution=qcmc.Exact(), tol=1e-6).value
    start = qcmc.ground_state(problem, beta=0).value
    options = options | {"device": device(problem.n_qubits + 1), "seed": 1}
    auto = qcmc.ground_state(problem, mitigation="auto", **options)
    plain = qcmc.ground_state(problem, **options | {"max_gates": auto.details["max_gates"]})
    cells = [name, f"{options['total_shots']:.0e}", f"{1e3 * (start - exact):.1f}"]
    cells += [f"{1e3 * (r.value - exact):.1f} +/- {1e3 * r.stderr:.1f}" for r in (plain, auto)]
    cells += [f"{1e3 * r.systematic:.1f}" if r.systematic else "" for r in (plain, auto)]
    cells += [str(auto.details["routed_gates"]), auto.details["mitigation"]]
    print("| " + " | ".join(cells) + " |", flush=True)


def coverage_cases():
    """Yield each row's name, problem, device and options, for the table of error bars."""
    hopping = qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1)
    pair = qcmc.Problem(0.4 * qp.Z(0) - 0.4 * qp.Z(1) + 0.2 * hopping, state=[1, 0])
    bonds = qp.Z(0) @ qp.Z(1) + qp.Z(1) @ qp.Z(2)
    chain = qcmc.Problem(-bonds - sum(0.3 * qp.X(q) + 0.5 * qp.Z(q) for q in range(3)), [0, 0, 0])
    weak, strong = (aer(noise.depolarizing_error(rate, 2)) for rate in (0.005, 0.02))
    auto, shallow = {"mitigation": "auto"}, {"max_gates": 20}
    folding = {"mitigation": qcmc.Mitigation(scale_factors=(1, 3), readout=True)}
    yield "pair, 0.5%, auto", pair, weak, auto
    yield "pair, over-rotation, auto", pair, aer(OVER_ROTATION), auto
    yield "chain, 0.5%, auto", chain, weak, auto
    yield "pair, 2%, auto", pair, strong, auto | shallow
    yield "pair, 2%, folding", pair, strong, folding | shallow
    yield "pair, 2%, none", pair, strong, shallow


def coverage(name, problem, device, options):
    """Print how often the error bar covers the exact energy, alone and with the systematic one."""
    exact = np.linalg.eigvalsh(qp.matrix(problem.hamiltonian))[0]
    options = options | {"device": device(problem.n_qubits + 1), "total_shots": 10**5}
    results = [qcmc.ground_state(problem, seed=seed, **options) for seed in SEEDS]
    errors, bars, biases = np.transpose(
        [(r.value - exact, r.stderr, r.systematic or 0) for r in results]
    )
    covered = [np.mean(np.abs(errors) <= 2 * bars + bias) for bias in (0, biases)]
    cells = [name, *(f"{1e3 * np.mean(each):.1f}" for each in (errors, bars, biases))]
    cells += [f"{1e3 * errors.std():.1f}", *(f"{share:.0%}" for share in covered)]
    print("| " + " | ".join(cells) + " |", flush=True)


def own_share():
    """Print the share of a default run's processor time that is spent outside Qiskit's backend."""
    backend, inside = FakeTorino(), []

    def timed(method):
        def call(*arguments, **options):
            before, job = time.process_time(), method(*arguments, **options)
            job and job.result()
            inside.append(time.process_time() - before)
            return job

        return call

    backend.run, backend._setup_sim = timed(backend.run), timed(backend._setup_sim)
    device, before = qp.device("qiskit.remote", wires=5, backend=backend), time.process_time()
    qcmc.ground_state(qcmc.ising(4, 1.2), device=device, total_shots=10**5, seed=1)
    whole = time.process_time() - before
    print(f"Own share: {1 - sum(inside) / whole:.0%} of {whole:.0f} s")


def is_wanted(name):
    """Say whether the command line asks for a row."""
    return any(word in name for word in sys.argv[1:] or [""])


if __name__ == "__main__":
    warnings.simplefilter("ignore", qcmc.QCMCWarning)
    print("| case | shots | start | plain | auto | systematic, plain | auto | gates | chosen |")
    for case in cases():
        if is_wanted(case[0]):
            row(*case)
    if is_wanted("coverage"):
        print("| case | error | stderr | systematic | scatter | in 2 stderr | with systematic |")
        for case in coverage_cases():
            coverage(*case)
    if is_wanted("share"):
        own_share()
