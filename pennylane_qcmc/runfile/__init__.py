"""The run file: its storage, and what a stored run holds.

A run file is an SQLite database with ``application_id`` 0x51434D43 ("QCMC") and the format version
in ``user_version``. This describes version 3. Records of versions 1 and 2 are brought into this
form as a file is opened, and are never rewritten. A file holds no pickles and no code. Its schema
is one table, and a file with any other table, view or trigger is refused::

    CREATE TABLE records (kind TEXT NOT NULL, name TEXT NOT NULL, number INTEGER NOT NULL,
        body TEXT NOT NULL, arrays BLOB NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (kind, number, name))

``body`` is JSON, in which ``NaN`` and ``Infinity`` may occur. ``checksum`` is the CRC-32 of
``kind``, ``name``, ``number`` and ``body`` as UTF-8, each followed by a line feed, and then of
``arrays``. Each write is one transaction, synced to disk. The seed, a round's label and a batch's
number name a random stream.

**Kinds of record**

fact
    Number 0, and one of these names. ``problem``: blocks, start, observables, unit, a molecule's
    invariants or null, and sought (the kind of state that its start was chosen for, or empty).
    ``job``: task (the solver and its own arguments), options, the device's name, noise (a digest of
    a simulator's noise model), seed, and accepts (other values of options that mean the same job).
    ``question``: under value, what is asked, as objects whose key ``is`` names their kind; and the
    options that its result rests on. ``budgets``: lists total_shots and samples, with the budget of
    each call that changed it, 0 for none; and is_cap, if the shots only bound a run to an error.
    ``end``: n_rounds when the solver last finished. ``details`` (optional): under values, those of
    the result that the rounds alone do not give.
decision
    Any value; the number counts earlier decisions of that name. ``choice``, after the name of a
    part of the question, ends that part's pilots, with the measuring round's label, filters,
    subspace, pilots, checks, details and budget rises.
operators
    Named by a digest: the observables, a list of PauliSum, that rounds share.
round
    Named by its label; the number counts earlier rounds. It has evolution; basis; operators, the
    name of that record; sampling, null for the noiseless quadrature; fold, "measure" if it feeds
    the value and "choose" if it only guides choices; beta; energy, the Hamiltonian's index among
    its observables or null; digest, of the problem and observables; n_batches; and the versions of
    this package, Python, NumPy, SciPy, Numba, PennyLane and PySCF.
batch
    Named by its round, and numbered by the first batch in it. count is 1, or a complete group of
    ceil(n_batches / 256) neighbours, which replaces its members. matrices[replica, o, a, b] is
    Re <F_a psi|O_o|F_b psi>, summed over the replica's pairs of times; O_0 is the identity, and
    the others lack their constants. pairs counts those of each replica, or is null for the
    quadrature. Then come shots; moments, or null; unseen, for each observable the variance that
    one rare outcome per setting would add; and discarded, the mean weight that a matrix-product
    state truncated.
ledger
    Named LABEL/KEY, and numbered by its batch: a device's job ids and counts, as JSON with no tags.
partial
    Named by its round: the times done, and the filtered vectors in the engine's coordinates. It
    is deleted when the round is complete.

**Tagged values** are objects with the key ``$``.

array
    dtype (bool, or little-endian i8, f8 or c16), shape, and the offset of its bytes in ``arrays``,
    in row-major order. Arrays follow one another in the order of the text, with no gaps.
symmetric
    The same, holding only the upper triangle of the last two axes, row by row.
PauliSum, Blocks
    Bits x and z by term and qubit (both set for Y), coefficients, constant. Blocks has terms in
    the order in which they act, and the starts of the blocks, with the end.
Start, Factor
    A name and the factors of a product state; or the unknown qubits and a fingerprint of the gates
    that entangle them. A factor has qubits, and the indices (first qubit most significant; rows of
    integers above 62 qubits) and amplitudes that are not zero.
TimeGrid
    times from 0, their quadrature widths, tau, e0_range, reach (the largest distance from an E0 to
    a frequency), shift, tolerance, and whether it is truncated.
Basis
    grid, and vectors w: F_a = sum_k w_ak U(t_k) + conj(w_ak) U(-t_k), where U evolves by H less
    the shift. Null stands for the weights 1 and i at each time in turn. If it is anchored, the bra
    does not evolve and matrices have one row.
Sampling
    pairs, slots (circuits per pair), shots per circuit (0 for exact means), readout, the density
    of signed times, the settings' shares and subtracted constants, phase_e0, the quadrature share
    measured a quarter turn from that phase, batch_pairs and seed. Then come protocol, phases,
    census (read as ``enumerated``), mirrored and mitigation, which ``planning.plan.Sampling``
    describes.
Moments
    For each setting its shots, and for each observable the total and the squares of its values.
Evolutions, filters and readouts
    Each kind has the ``tag`` and the ``stored`` fields that its class declares.
"""
