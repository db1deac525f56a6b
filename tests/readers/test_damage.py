"""Damaged files give frames, or a ValueError that names the file. Nothing else, and no hang."""

import io
import random
import re

import pytest
from pyscf.tools import molden

from pennylane_qcmc.readers import molecules, orbitals, read_frames
from tests.readers import test_geometries as geometries
from tests.readers import test_keywords as inputs
from tests.readers import test_readers as texts
from tests.readers import test_structures as structures
from tests.reference import molecules as known


def molden_file():
    field, written = known.hartree_fock(known.h2()), io.StringIO()
    molden.header(field.mol, written)
    molden.orbital_coeff(field.mol, written, field.mo_coeff, occ=field.mo_occ)
    return written.getvalue()


SAMPLES = {
    "xyz": 2 * texts.XYZ,
    "extended xyz": "2\nProperties=species:S:1:pos:R:3:charges:R:1 mult=2\nH 0 0 0 1\nH 0 0 1 0\n",
    "z-matrix": "0 1\nO\nH 1 r\nH 1 r 2 104\nX 1 1 2 90 3 90\n\nr = 0.96\n",
    "gaussian": inputs.gaussian(
        "HF/3-21G Scan Charge Field=X+1 SCRF=(SMD,solvent=water) Units(Ang)",
        "H(Iso=2) 0 0 0\nH 0 0 r\n",
        "r 0.7 2 0.1\n\n0 0 3 0.5\n",
    ),
    "orca": inputs.orca(
        "STO-3G CPCM\n%cpcm epsilon 4 end\n%scf efield 0,0,0.1 end\n%paras r = 1, 2, 2 end",
        "H(1) 0 0 0\nH 0 0 {r}\nQ 0.5 0 0 3\n",
    ),
    "orca coords": "%coords ctyp int mult 1\ncoords\nH 0 0 0 0 0 0\nH 1 0 0 1 0 0\nend\nend",
    "mol": structures.CARBENE + "> <charge>\n0\n\n$$$$\n",
    "mol2": geometries.MOL2,
    "pdb": geometries.PDB,
    "molden": molden_file(),
    "fcidump": texts.FCIDUMP,
    "pauli": texts.PAULI,
    "labels": texts.LABELS,
    "json": '{"XZ": 1.5, "ZZ": (1+0j)}',
    "fermions": "0.5 [1^ 0] +\n0.5 [0^ 1]",
    "terms": 'pauli;coefficient;note\nXZ;-0,25;"a\nb"\nZI;1,5;\n',
    "atoms": "element,x,y,z\nLi,0,0,0\nH,0,0,1.6\n",
}
PIECES = [
    *"0123456789 \n\t+-*.,;=/&#!%$@(){}[]'\"jeIXYZH\u0663\u0131\u00b2",
    *("", "\n\n", "1e400", "1e300", "nan", "end", "IUHF=1", "UHF=T", "9" * 30, "9" * 5000),
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice(["", r"(\s)", r"(\n)"]), content)
        place = rng.randrange(len(parts))
        end = rng.choice([place, *5 * [place + 1], place + 2, len(parts)])
        parts[place:end] = rng.choice([rng.choice(PIECES), rng.choice(parts)])
        content = "".join(parts)
    return content


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.errors.QCMCWarning")
@pytest.mark.parametrize("count", [40, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_or_named(file, monkeypatch, kind, count):
    # The readers end where the SCF begins.
    for module in (molecules, orbitals):
        monkeypatch.setattr(module, "molecule", lambda system, **options: system)
    assert read_frames(file(SAMPLES[kind]))[0].problem() is not None
    rng, unnamed = random.Random(kind), {}
    for _ in range(count):
        path = file(content := damaged(SAMPLES[kind], rng))
        try:
            read_frames(path)[0].problem()
        except Exception as error:
            if not isinstance(error, ValueError) or str(path) not in str(error):
                unnamed[repr(error)[:150]] = content[:600]
    assert not unnamed
