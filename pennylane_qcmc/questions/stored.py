"""Questions as a run file keeps them. A new kind is a file here and an entry in ``KINDS``."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from pennylane_qcmc.chemistry.root_guesses import RootGuess
from pennylane_qcmc.planning.recipes import Recipe, Schedule
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.green import Green
from pennylane_qcmc.questions.held_ground import HeldGround
from pennylane_qcmc.questions.interval import Interval, VouchedValues
from pennylane_qcmc.questions.levels import Levels
from pennylane_qcmc.questions.low_states import LowStates
from pennylane_qcmc.questions.lowest_values import LowestValues
from pennylane_qcmc.questions.projected import ProjectedEnergy
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.response import Response
from pennylane_qcmc.questions.spectrum import Spectrum
from pennylane_qcmc.questions.starts import FromChosenStart
from pennylane_qcmc.questions.state_values import StateValues
from pennylane_qcmc.questions.thermal import Thermal
from pennylane_qcmc.questions.trials import TrialChoice
from pennylane_qcmc.questions.values import Values

#: Questions and their parts by tag. Tags and field names are part of the file format, and a field
#: that is added later needs a default.
KINDS: dict[str, type] = {
    "Energy": Energy,
    "Ensemble": Ensemble,
    "FromChosenStart": FromChosenStart,
    "Green": Green,
    "HeldGround": HeldGround,
    "Interval": Interval,
    "Levels": Levels,
    "LowStates": LowStates,
    "LowestValues": LowestValues,
    "ProjectedEnergy": ProjectedEnergy,
    "Properties": Properties,
    "Recipe": Recipe,
    "Response": Response,
    "Schedule": Schedule,
    "Spectrum": Spectrum,
    "StateValues": StateValues,
    "Thermal": Thermal,
    "TrialChoice": TrialChoice,
    "Values": Values,
    "VouchedValues": VouchedValues,
}
_TAGS = {kind: tag for tag, kind in KINDS.items()}


def as_stored(value: Any) -> Any:
    """Return a question, or a field of one, as values that a run file can hold."""
    if isinstance(value, RootGuess):
        return {"is": "RootGuess", "stored": value.as_stored()}
    if (tag := _TAGS.get(type(value))) is not None:
        return {"is": tag} | {f.name: as_stored(getattr(value, f.name)) for f in fields(value)}
    return [as_stored(each) for each in value] if isinstance(value, list | tuple) else value


def from_stored(value: Any) -> Any:
    """Undo ``as_stored``. It builds only the kinds that are listed."""
    if isinstance(value, list | tuple):
        return tuple(map(from_stored, value))
    if not (isinstance(value, dict) and "is" in value):
        return value
    if value["is"] == "RootGuess":
        return RootGuess.from_stored(value["stored"])
    return KINDS[value["is"]](**{n: from_stored(v) for n, v in value.items() if n != "is"})
