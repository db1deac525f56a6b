"""CASSCF(4,4) on water, with the active space solved by shallow circuits."""

from pyscf import gto, mcscf

import pennylane_qcmc as qcmc

mol = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", basis="sto-3g", symmetry=True)
mc = mcscf.CASSCF(mol.RHF().run(), 4, 4)
mc.fcisolver = qcmc.PySCFSolver()
mc.kernel()
print(mc.fcisolver.result)
