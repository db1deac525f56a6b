"""Each command gives the library's answer, and that agrees with an independent one."""

import csv
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from pyscf import fci, gto, scf
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.problems.pauli import PauliSum
from tests.reference.spectra import spectrum

RING = "--model ising --shape 4 --lam 1.2"
WATER = str(Path(__file__).parents[2] / "examples" / "water.xyz")
H2_FCI = -1.1372838345


def test_water_at_the_papers_settings(run):
    done = run("ground-state --beta 3 --tau 6 --steps 4 --order 2 --subspace 1 --fci --json", WATER)
    fields = done.fields()
    mean_field = scf.RHF(gto.M(atom=WATER, basis="sto-3g", verbose=0)).run()
    exact = fci.FCI(mean_field).kernel()[0]
    assert (done.status, done.err) == (0, "")
    assert 0 < fields["value"] - exact < 0.26e-3
    assert (fields["hartree_fock"], fields["fci"]) == pytest.approx((mean_field.e_tot, exact))
    assert fields["evolution"] == {"name": "Trotter", "steps": 4, "order": 2, "keep_order": False}


def test_the_report_sets_the_energy_between_hartree_fock_and_fci(run):
    rows = {
        line[:15].strip(): line[15:] for line in run("ground-state h2.xyz --fci").out.split("\n")
    }
    energy = float(rows["Energy"].removesuffix(" Ha"))
    assert rows["Hartree-Fock"].startswith("-1.116759")
    assert rows["FCI"] == f"{H2_FCI:.8f} Ha"
    assert energy == pytest.approx(H2_FCI, abs=1e-3)
    difference = float(rows["Energy - FCI"].removesuffix(" mHa"))
    assert difference == pytest.approx(1e3 * (energy - H2_FCI), abs=1e-3)
    assert rows["Converged"] == "yes"


def test_a_wide_error_bar_does_not_read_as_chemical_accuracy(run):
    line = "ground-state h2.xyz --total-shots 3e3 --seed 1"
    fields, out = run(f"{line} --json").fields(), run(line).out
    assert fields["converged"] and fields["stderr"] > 2e-3
    assert "yes, but only to about" in out
    assert f"Classical      {fields['classical_energy']:.6f} Ha" in out
    assert "Start's energy -3.20000000" in run("ground-state --model ising --shape 4 --lam 0.8").out


def test_names_of_observables_reach_every_output(run):
    names = {"=bond": "Z0 Z1", "$field$": "X0", "energy": "Z0 Z2"}
    flags = [word for name, text in names.items() for word in ("--observable", f"{name}={text}")]
    done = run(f"ground-state {RING} --csv out.csv --plot out.svg", *flags)
    fields = run(f"ground-state {RING} --json", *flags).fields()
    state = np.linalg.eigh(qcmc.ising(4, 1.2).terms.matrix().toarray())[1][:, 0]
    words = (PauliSum.from_labels([(word, 1)]).matrix() for word in ("ZZII", "XIII", "ZIZI"))
    exact = [np.vdot(state, word @ state).real for word in words]
    assert fields["observables"] == pytest.approx(dict(zip(names, exact, strict=True)), abs=2e-3)
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [float(row[name]) for name in ("'=bond", "$field$", "<energy>", "energy")] == [
        *fields["observables"].values(),
        fields["value"],
    ]
    assert all(
        name in done.out and name in Path("out.svg").read_text() for name in ("=bond", "field")
    )
    assert "bond" in run(f"evolve {RING} --beta 1 --observable bond=X0").out
    run(f"evolve {RING} --beta 1 --observable a=X0 --observable a=X1").assert_refused("twice")


@pytest.mark.parametrize(
    ("line", "question"),
    [
        ("--levels 2", {"levels": 2}),
        ("--dipole", {"properties": ["dipole"]}),
        ("--observable n=Z0", {"observables": [qp.Z(0)]}),
        ("--observable Z0 --beta 1", {"observable": qp.Z(0), "beta": 1}),
    ],
)
def test_every_question_can_be_planned(run, line, question):
    forecast = qcmc.plan(qcmc.read("h2.xyz"), total_shots=1e5, **question)
    assert run(f"plan h2.xyz --total-shots 1e5 --json {line}").fields() == forecast.as_dict()


@pytest.mark.parametrize(
    ("line", "build"),
    [
        ("ising --shape 2x3 --lam 0.6 --open", lambda: qcmc.ising((2, 3), 0.6, periodic=False)),
        ("ising --shape 3 --lam 1 --state 010", lambda: qcmc.ising(3, 1).starting_from("010")),
        ("heisenberg --shape 2,2 --lam 1.4", lambda: qcmc.heisenberg((2, 2), 1.4)),
        ("hubbard --shape 2 --lam 1 --blocks paper", lambda: qcmc.hubbard(2, 1, blocks="paper")),
        (
            "hubbard --shape 3 --t 0.5 --u 4 --electrons 1 1",
            lambda: qcmc.hubbard(3, t=0.5, u=4, electrons=(1, 1)),
        ),
        ("random-k-local --shape 4 --terms 6", lambda: qcmc.random_hamiltonian(4, 6)),
        (
            "random-2-local --shape 4 --terms 6 --model-seed 3",
            lambda: qcmc.random_hamiltonian(4, 6, kind="2-local", seed=3),
        ),
    ],
)
def test_every_model_is_the_librarys(run, line, build):
    fields = run(f"ground-state --beta 1 --steps 3 --order 1 --json --model {line}").fields()
    expected = qcmc.ground_state(build(), beta=1, evolution=qcmc.Trotter(3, 1))
    assert fields["value"] == pytest.approx(expected.value, abs=1e-12)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("--total-shots 1e5 --seed 7", {"total_shots": 10**5, "seed": 7}),
        ("--evolution exact --tol 1e-5", {"evolution": qcmc.Exact(), "tol": 1e-5}),
        ("--steps 9 --keep-order", {"evolution": qcmc.Trotter(9, keep_order=True)}),
        (
            "--evolution lor --max-time 2 --beta 0.5 --e0 -6 --subspace 1",
            {"evolution": qcmc.LOR(max_time=2), "beta": 0.5, "e0": -6, "subspace": 1},
        ),
        (
            "--total-shots 1e5 --samples 2e3 --seed 1 --grouping qubit-wise --ancilla-phase single",
            {"total_shots": 1e5, "samples": 2000, "seed": 1}
            | {"grouping": "qubit-wise", "ancilla_phase": "single"},
        ),
    ],
)
def test_json_holds_the_results_fields(run, line, options):
    expected = qcmc.ground_state(qcmc.ising(4, 1.2), **options).as_dict()
    assert run(f"ground-state {RING} --json {line}").fields() == expected


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("--frozen-core lih.xyz --basis sto-6g", {"frozen_core": True, "basis": "sto-6g"}),
        ("lih.xyz --frozen-core 1 --unit bohr", {"frozen_core": 1, "unit": "bohr"}),
        ("--active 2 2 lih.xyz --spin 2", {"active": (2, 2), "spin": 2}),
        ("lih.xyz --active 1,3 --charge 1", {"active": (1, 3), "charge": 1}),
    ],
)
def test_molecular_flags_reach_the_reader(run, line, options):
    Path("lih.xyz").write_text("Li 0 0 0\nH 0 0 2\n")
    fields = run(f"ground-state --json --fci {line}").fields()
    exact = qcmc.read("lih.xyz", **options).fci()
    assert fields["fci"] == pytest.approx(exact, abs=1e-7)
    assert fields["value"] == pytest.approx(exact, abs=1e-3)


def test_fcidump_and_pauli_files(run):
    from pyscf.tools import fcidump

    fcidump.from_scf(scf.RHF(gto.M(atom="h2.xyz", basis="sto-3g", verbose=0)).run(), "FCIDUMP")
    assert run("ground-state FCIDUMP --json").fields()["value"] == pytest.approx(H2_FCI, abs=1e-3)
    Path("sum.txt").write_text("1.0 * ZI\n0.25 * IZ\n")
    line = "ground-state sum.txt --json --state 10"
    assert run(line).fields()["value"] == pytest.approx(-0.75)
    assert run(line + " --qubit-order right-to-left").fields()["value"] == pytest.approx(0.75)
    assert "No start was given" in run("ground-state sum.txt").out


def test_evolve_agrees_with_dense_matrices(run):
    Path("field.txt").write_text("0.5 * XIII\n0.5 * IXII\n")
    line = f"evolve {RING} --beta 0:1:0.5 --json --csv out.csv --observable energy"
    fields = run(line + " --observable field.txt --observable", "Z0 Z1 - 2 X2").fields()
    problem = qcmc.ising(4, 1.2)
    sums = [[("XIII", 0.5), ("IXII", 0.5)], [("ZZII", 1), ("IIXI", -2)]]
    matrices = [
        problem.terms.matrix().toarray(),
        *(PauliSum.from_labels(s).matrix().toarray() for s in sums),
    ]
    states = [expm(-beta * matrices[0]) @ problem.start.vector() for beta in (0, 0.5, 1)]
    exact = [[(v @ matrix @ v / (v @ v)).real for matrix in matrices] for v in states]
    assert fields["beta"] == [0, 0.5, 1]
    np.testing.assert_allclose(fields["value"], exact, atol=1e-3)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(row["value"]) for row in rows] == np.ravel(fields["value"]).tolist()
    assert [row["observable"] for row in rows[:3]] == fields["observables"]


def test_evolve_gives_the_energy_by_default(run):
    fields = run("evolve h2.xyz --beta 0 --json").fields()
    assert fields["value"] == pytest.approx(-1.116759, abs=1e-6)
    assert "Energy (Ha)" in run("evolve h2.xyz --beta 0 1").out


def test_an_observable_is_never_run_as_code(run):
    run(f"evolve {RING} --beta 1 --observable", "open('made', 'w')").assert_refused("Pauli sum")
    assert not Path("made").exists()


def test_a_lost_denominator_warns_in_one_line_and_stays_strict_json(run):
    done = run(f"ground-state {RING} --total-shots 1e4 --beta 2 --e0 -14 --seed 1 --json")
    assert (done.fields()["stderr"], done.fields()["converged"]) == (None, False)
    (line,) = done.err.splitlines()
    assert line.startswith("Warning: The denominator is lost")
    assert "--total-shots" in line


def test_what_a_library_prints_stays_out_of_the_json(run, monkeypatch):
    solve = qcmc.ground_state
    monkeypatch.setattr(qcmc, "ground_state", lambda *a, **k: print("chatter") or solve(*a, **k))
    done = run(f"ground-state {RING} --json")
    assert (done.fields()["kind"], done.err) == ("ground_state", "chatter\n")


def test_the_first_run_says_that_it_compiles(run, monkeypatch):
    monkeypatch.setattr("pennylane_qcmc.engine.is_compiled", lambda: False)
    done = run(f"ground-state {RING} --json")
    assert done.err.startswith("Compiling")
    assert done.fields()["converged"]


@pytest.mark.parametrize(
    ("line", "mark"),
    [
        ("ground-state h2.xyz --fci --plot out.png", b"\x89PNG"),
        (f"evolve {RING} --beta 0,1 --plot out.SVG", b"<?xml"),
    ],
)
def test_plot_writes_the_format_of_its_name(run, line, mark):
    assert run(line).status == 0
    assert Path(line.split()[-1]).read_bytes().startswith(mark)


def test_excited_states_are_the_levels_that_the_start_overlaps(run):
    problem = qcmc.ising(4, 1.2)
    energies, vectors = np.linalg.eigh(problem.terms.matrix().toarray())
    weights = np.abs(problem.start.vector() @ vectors) ** 2
    done = run(f"excited-states {RING} -n 2 --min-weight 0.02 --csv out.csv --plot out.png")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    found = [[float(row[name]) for row in rows] for name in ("energy", "weight")]
    np.testing.assert_allclose(
        found, np.array([energies, weights])[:, weights > 0.02][:, :2], atol=2e-3
    )
    assert f"{found[0][1]:.8f}" in done.out


def test_the_iterative_interval_holds_fci(run):
    line = "ground-state h2.xyz --iterative --overlap 0.9 --gap 0.5"
    low, high = run(line + " --json").fields()["intervals"][-1]
    assert high - 1e-3 < low < H2_FCI < high + 1e-8
    assert f"{low:.8f} to {high:.8f} Ha" in run(line + " --fci --plot out.png").out
    run(line + " --beta 1").assert_refused("--beta")


def test_properties_of_a_triplet_and_an_ion(run):
    assert "<S^2>          2.00000" in run("ground-state h2.xyz --spin 2 --spin-squared").out
    Path("heh.xyz").write_text("He 0 0 0\nH 0 0 0.8\n")
    line = "ground-state heh.xyz --charge 1 --dipole --natural-occupations --csv out.csv"
    fields = run(line + " --json").fields()
    mean_field = scf.RHF(gto.M(atom="He 0 0 0; H 0 0 0.8", charge=1, verbose=0)).run()
    solver = fci.FCI(mean_field)
    density = solver.make_rdm1(solver.kernel()[1], 2, 2)
    orbitals = mean_field.mo_coeff
    dipole = mean_field.dip_moment(dm=orbitals @ density @ orbitals.T, verbose=0)
    assert fields["dipole"] == pytest.approx(dipole, abs=0.02)
    assert fields["natural_occupations"] == pytest.approx(
        np.linalg.eigvalsh(density)[::-1], abs=5e-3
    )
    assert "dipole_2" in Path("out.csv").read_text()


def test_forces_are_a_table_of_atoms(run):
    field = scf.RHF(gto.M(atom="h2.xyz", verbose=0)).run()
    expected = -field.CISD().run().nuc_grad_method().kernel()[1]
    (line,) = (x for x in run("ground-state h2.xyz --forces").out.splitlines() if " H2 " in x)
    assert [float(cell) for cell in line.split()[1:4]] == pytest.approx(expected, abs=1e-5)


def test_plan_is_the_librarys(run):
    forecast = qcmc.plan(qcmc.ising(4, 1.2), error=0.1, overlap=0.5, gap=1, device="default.mixed")
    line = f"plan {RING} --error 0.1 --overlap 0.5 --gap 1 --device default.mixed"
    assert run(line + " --json").fields() == forecast.as_dict()
    assert run(line).out == f"{forecast!r}\n"
    run(f"{line} --total-shots 1e6").assert_refused("error", "--total-shots")


def test_a_spectrum_in_electronvolts(run):
    energies, strengths = spectrum(qcmc.read("h2.xyz"), 3)
    done = run("excited-states h2.xyz --starts auto --csv out.csv --plot out.png")
    row = list(csv.DictReader(Path("out.csv").read_text().splitlines()))[1]
    gap = 27.211386 * (energies[1] - energies[0])
    assert float(row["excitation_ev"]) == pytest.approx(gap, abs=1e-3)
    assert float(row["oscillator_strength"]) == pytest.approx(strengths[0], abs=1e-3)
    (line,) = (line for line in done.out.splitlines() if "singlet B1u" in line)
    assert line.split()[-3:-1] == [f"{gap:.3f}", f"{1239.842 / gap:.1f}"]
    assert Path("out.png").stat().st_size
    assert "--starts auto" in " ".join(run("excited-states h2.xyz -n 2").out.split())


def test_a_trial_is_corrected_and_planned(run):
    flags = "--trial 15 --max-gates 350 --total-shots 3e4"
    found = run(f"ground-state {flags} --seed 1 --fci --json", WATER).fields()
    assert found["trial_energy"] - found["fci"] > 4e-3
    assert abs(found["value"] - found["fci"]) < 3 * found["stderr"] + found["systematic"]
    assert (
        run(f"plan {flags} --json", WATER).fields()["two_qubit_gates"] == found["two_qubit_gates"]
    )
