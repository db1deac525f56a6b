"""Matrix-product states: the classical picture of a start or a ground state on many qubits."""
