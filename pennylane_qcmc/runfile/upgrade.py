"""Brings the records of formats 1 and 2 into today's form, in memory, as a file is opened.

No other module knows those formats. A file that has been resumed holds old records beside new
ones, so each step goes by what a record lacks, and not by the file's version.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.planning import evolutions
from pennylane_qcmc.readouts import named_readout

#: The decoded records of each kind, as (name, number, body).
Records = Mapping[str, list[tuple[str, int, Any]]]
Fields = dict[str, Any]

_PLAIN_OPTIONS = ("beta", "tau", "e0", "subspace", "tol", "max_gates", "protocol", "ancilla_phase")
_RENAMED = {"properties-1": "properties-measure-1"}


def upgrade(records: Records) -> None:
    """Add to the records what today's format has, and take out what it does not."""
    facts = {name: body for name, _, body in records["fact"]}
    if not {"problem", "job", "budgets"} <= facts.keys():
        return
    for kind in ("round", "batch", "partial"):  # Format 1 gave noiseless properties no purpose.
        records[kind][:] = [(_RENAMED.get(name, name), n, body) for name, n, body in records[kind]]
    decisions = {name: body for name, number, body in records["decision"] if number == 0}
    rounds = {label: body for label, _, body in records["round"]}
    operators = {name: body["observables"] for name, _, body in records["operators"]}
    for body in rounds.values():  # Format 1 gives a readout by name, and mitigates no pilot.
        if (sampling := body["sampling"]) and isinstance(sampling.readout, str):
            readout = named_readout(sampling.readout, tuple(operators[body["operators"]]))
            mitigation: Fields | None = None if body["fold"] == "measure" else {}
            body["sampling"] = replace(sampling, readout=readout, mitigation=mitigation)
    for _, _, body in records["batch"]:
        body.setdefault("discarded", 0.0)
    facts["problem"].setdefault("sought", None)
    facts["budgets"].setdefault("is_cap", any(n.endswith("expected shots") for n in decisions))
    if "accepts" in facts["job"]:
        return
    facts["job"] |= {"accepts": _alternatives(facts["job"]["options"]), "noise": None}
    tagged = facts["job"]["device"] == "braket.aws.qubit"
    records["ledger"][:] = [
        (n, batch, _entry(n, text, tagged)) for n, batch, text in records["ledger"]
    ]
    ended = facts.pop("conclusion", None)
    for stage, choice in _choices(facts, ended, rounds).items():
        if f"{stage}choice" not in decisions:
            records["decision"].append((f"{stage}choice", 0, choice))
    for check in decisions.get("choice", {}).get("checks", ()):
        if check["name"] == "too cold" and facts["job"]["task"].get("solver") == "thermal":
            check.update(size=0.0, note="Temperatures that these shots do not reach are NaN.")
    if "question" not in facts:
        facts["question"] = {"value": _question(facts, decisions), "options": _options(facts)}
    records["fact"][:] = [(name, 0, body) for name, body in facts.items()]


def _entry(name: str, text: str, is_braket: bool) -> str:
    """Return a ledger's entry with what later releases note of a batch or a job."""
    key, entry = name.split("/", 1)[1], json.loads(text)
    if key == "layout":
        entry.setdefault("joined", False)
    elif is_braket and key.startswith("job-") and not {"id", "counts", "sent"} & entry.keys():
        # Its tag was not sent as a token, so only the user can tell whether it arrived.
        entry["sent"] = "an unknown time"
    return json.dumps(entry, separators=(",", ":"))


def _alternatives(options: Fields) -> Fields:
    """Before format 3, an option that was left out was stored as the value that it then took."""
    evolution = options.get("evolution") or {}
    given = {name for name, value in evolution.items() if value not in (None, False)}
    is_blank = (given, evolution.get("order", 2)) in (({"name", "order"}, 2), ({"name"}, 2))
    accepts: Fields = {"filter": [None, options.get("filter", "lorentz-gaussian")]}
    if is_blank and evolution["name"] in ("Trotter", "Pruned"):
        accepts["evolution"] = [None]
    return accepts | ({"grouping": [None]} if options.get("grouping") == "commuting" else {})


def _choices(facts: Fields, ended: Fields | None, rounds: Fields) -> dict[str, Fields]:
    """Work out the choices behind the measuring rounds of format 1, which did not record them."""
    solver, found = str(facts["job"]["task"].get("solver")), {}
    for stage, of_energy in (("", not solver.endswith("imaginary_time")), ("properties-", False)):
        own = [
            label
            for label, body in rounds.items()
            if label.startswith(f"{stage}measure") and (body["energy"] is not None) == of_energy
        ]
        sampled = [label for label in own if rounds[label]["sampling"]]
        if ended and ended["rounds"][-1] in own:
            found[stage] = _concluded(ended, own, facts.get("details", {}).get("values", {}))
        elif solver != "iterative_ground_state" and (sampled or (own and stage)):
            found[stage] = _unconcluded(stage, sampled or own, rounds, facts["job"]["options"])
        if stage in found and not solver.startswith("iterative"):
            # Top-ups had numbers of their own, and join the data as the pilots do.
            label, beside = found[stage]["label"], found[stage]["pilots"]
            beside += [n for n in sampled if n not in (label, *beside) and "+" not in n]
    return found


def _concluded(ended: Fields, own: list[str], details: Fields) -> Fields:
    first = next(label for label in ended["rounds"] if label in own)
    pilots = [label for label in ended["rounds"] if label not in own]
    checks = [{"name": "the first verdict", "passed": ended["converged"]}]
    checks += [{"name": "a note", "passed": True, "note": note} for note in ended["notes"]]
    details = {name: details[name] for name in ("intervals", "rounds") if name in details}
    return _choice(first, ended["filters"], ended["subspace"], pilots, checks, details)


def _unconcluded(stage: str, own: list[str], rounds: Fields, options: Fields) -> Fields:
    """The filters are left to be read off the data, with the last pilot of an energy."""
    first = rounds[own[0]]
    pilots = [
        label
        for label, body in rounds.items()
        if label.startswith(f"{stage}choose")
        and first["energy"] is not None
        and body["beta"] == first["beta"]
    ]
    note = "An earlier release chose the filter, and did not record what its pilots showed."
    checks = [] if stage else [{"name": "the pilots", "passed": None, "note": note}]
    return _choice(own[0], [], options.get("subspace") or 1, pilots[-1:], checks, {})


def _choice(*values: Any) -> Fields:
    names = "label", "filters", "subspace", "pilots", "checks", "details"
    return dict(zip(names, values, strict=True)) | {"rises": 0}


def _options(facts: Fields) -> Fields:
    """Return the options that a result rests on, from the description of the job."""
    described, budgets = facts["job"]["options"], facts["budgets"]
    options = {name: described.get(name) for name in (*_PLAIN_OPTIONS, "filter", "estimator")}
    options |= {name: budgets[name][-1] or None for name in ("total_shots", "samples")}
    fields = dict(described["evolution"])
    kind = {kind.tag: kind for kind in evolutions.KINDS}[fields.pop("name")]
    return options | {"evolution": kind(**fields)}


def _question(facts: Fields, decisions: Fields) -> Fields:
    """Return the question that a task stood for, in the form of ``questions.stored``."""
    task, problem = facts["job"]["task"], facts["problem"]
    solver, count = task.get("solver"), len(problem["observables"])
    promise = {name: task.get(name) for name in ("overlap", "failure")}
    if solver in ("imaginary_time", "iterative_imaginary_time"):
        return {"is": "Values", "beta": task["beta"], "several": count > 1}
    if solver == "iterative_ground_state":
        tol = facts["job"]["options"]["tol"]
        return {"is": "Interval", "tol": tol, "gap": task["gap"], **promise}
    if solver == "thermal":
        ensemble = {"n_qubits": problem["start"].n_qubits, "groups": task["groups"]}
        ensemble |= {"is": "Ensemble", "counts": task["counts"]}
        asked = {name: task[name] for name in ("temperature", "is_energy")}
        return {"is": "Thermal", "ensemble": ensemble, **asked}
    if solver == "spectrum":
        spectrum = {"is": "Spectrum", "energies": task["energies"], "width": task["width"]}
        return {"is": "Response", "function": spectrum} if task.get("operator") else spectrum
    if "starts" in decisions:
        root = task["n"] - 1 if solver == "ground_state" else None
        guesses = [{"is": "RootGuess", "stored": each} for each in decisions["starts"]]
        return {"is": "LowStates", "guesses": guesses, "count": task["n"], "root": root}
    if solver == "excited_states":
        return {"is": "Levels", "n": task["n"], "min_weight": task["min_weight"]}
    if solver != "ground_state":
        return {}
    energy: Fields = {"is": "Energy"}
    if names := task.get("properties"):
        own = facts.get("details", {}).get("values", {}).get("observables", np.zeros(count))
        shape = list(np.shape(own)) if "observables" in names else None
        properties = {"is": "Properties", "names": names, "own": shape}
        properties["n_orbitals"] = problem["start"].n_qubits // 2
        energy = {"is": "StateValues", "energy": energy, "properties": properties}
    notes, untried = decisions.get("start", ((), ()))
    return {"is": "FromChosenStart", "question": energy, "notes": notes, "untried": untried}
