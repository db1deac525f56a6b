"""Pauli sums and geometries from spreadsheets."""

import numpy as np
import pytest

from pennylane_qcmc.readers import read, read_frames
from tests.reference.dense import matrix, matrix_of

SUM = matrix([("XZ", -0.25), ("ZI", 1.5)])


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\npauli;coefficient\nXZ;-0,25\nZI;1,5\n",
        "Run of 3 May,\n\nPauli string,Weight\nXZ,-0.25\n,\nZI,1.5\n,\n",
        "coeff,label,\n-0.25,XZ,0\n1.5,ZI,1\n",
        "\tterm\tvalue\n0\tX0 Z1\t-0.25\n0\tZ0\t1.5\n",
        '"pauli","coeff"\n"1","XZ",-0.25\n"2","ZI",1.5\n',
        "pauli,coeff_real,coeff_imag\nXZ,-0.25,0.0\nZI,1.5,-0.0\n",
        ",pauli,coeff\n0.0,XZ,(-0.25+0j)\n1.0,ZI,np.float64(1.5)\n",
        'pauli,"coefficient\nin hartree",\nXZ,-0.25,"No. #1,\n\n""large"" term!"\nZI,1.5,\n',
        '```json\n{"XZ": -0.25, "ZI": 1.5}\n```\n',
    ],
)
def test_terms(file, content):
    np.testing.assert_allclose(matrix_of(read(file(content)).terms), SUM)


@pytest.mark.parametrize(
    "content",
    [
        "Li;0;0;0\nH;0;-0,5;1,5\n",
        'sep=,\n"Li","0","0","0"\n,,,\n"H","0","-0.5","1.5"\n',
        ",Z (Å),Y (Å),X (Å),Element\n0,0,0,0,Li\n1,1.5,-0.5,0,H\n",
        "element;x (Å);y (Å);z (Å)\nLi;0;0;0\nH;0;-0,5;1,5\n".encode("cp1252"),
        "2\nelement,x,y,z\nLi 0 0 0\nH 0 -0.5 1.5\n",
    ],
)
def test_atoms(file, content):
    (frame,) = read_frames(file(content))
    assert frame.geometry == (("Li", (0, 0, 0)), ("H", (0, -0.5, 1.5)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("coefficient,pauli\n#DIV/0!,XZ\n1.5,ZI\n", "line 2.*a coefficient in column 1.*#DIV/0"),
        ("1.5,ZI\n#N/A,XZ\n", "line 2"),
        ("H 0 0 0\n#REF! 0 0 1\nH 0 0 2\n", "line 2"),
        (",pauli,coeff\n0,XZ,\n1,ZI,1.5\n", "line 2.*column 3, but found nothing"),
        ("pauli,coeff\nXZ,1\nTotal,1\n", "line 3.*a Pauli word"),
        ("pauli;coeff\nXZ;0.25\nZI;1,500\n", "line 3.*'1,500'"),
        ("coeff,pauli\n0,25,XZ\n1,5,ZI\n", "line 2.*decimal marks"),
        ("0,25,XZ\n0,5,ZI\n", "line 2.*decimal marks"),
        ('pauli,qubits,coeff\nXZ,"[0, 2]",0.5\n', "'qubits' is not read"),
        ("pauli,real,imag\nXZ,0.5,0.1\n", "not Hermitian"),
        ("element,x,y,z,unit\nH,0,0,0,bohr\n", "'unit' is not read"),
        ("pauli,coeff\nXZ,(0.25)\nZI,1.5\n", "line 2.*negative number"),
        ("H,NaN,0,0\nH,0,0,1\n", "line 1.*a coordinate in column 2"),
    ],
)
def test_a_doubtful_cell_is_named(file, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(file(content))


def test_what_is_left_out_is_named(file):
    with pytest.warns(UserWarning, match="not used: Remarks"):
        problem = read(file('pauli,Remarks,coeff\nXZ,"a, b",-0.25\nZI,,1.5\n'))
    np.testing.assert_allclose(matrix_of(problem.terms), SUM)
