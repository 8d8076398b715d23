"""Turn --source into a source of EEG and the participant behind it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bcicore.acquisition.simulated import SimulatedEeg
from bcicore.acquisition.source import Participant, Source
from bcicore.errors import UserError
from bcicore.montage import standard_names
from tasks.runtime.console import tell
from tasks.runtime.parameters import TaskParameters
from tasks.runtime.recordings import read_recordings
from tasks.runtime.task import Task

STAND_INS = ("sim", "replay")
_DEFAULT_CHANNELS = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "PO7", "PO8"]


@dataclass(frozen=True)
class Connection:
    source: Source
    participant: Participant = field(default_factory=Participant)
    parameters: Mapping[str, Any] = field(default_factory=dict)  # dotted keys that the source dictates


def source_kind(spec: str) -> str:
    kind = spec.partition(":")[0].lower()
    if kind not in (*STAND_INS, "lsl", "brainflow"):
        raise UserError(f"--source {spec}: expected sim[:snr=X], replay:FILE[,FILE...], lsl[:NAME] or brainflow:BOARD.")
    return kind


def connect(spec: str, task: Task, parameters: TaskParameters, rng: np.random.Generator) -> Connection:
    kind, detail, eeg = source_kind(spec), spec.partition(":")[2], parameters.eeg
    if kind == "sim":
        channels = list(dict.fromkeys([*standard_names(eeg.channels), *task.simulated_channels]))
        head = SimulatedEeg(channels or _DEFAULT_CHANNELS, eeg.simulated_srate_hz, rng, eeg.mains_hz)
        snr = _snr(detail)
        return Connection(head, task.simulate(head, parameters, snr) if task.simulate else Participant())
    if kind == "replay":
        if task.replay is None:
            raise UserError(f'{task.name} cannot replay a recording. Use "psybci stream FILE" and --source lsl.')
        plan = task.replay(read_recordings(replay_files(detail), parameters.replay.labels), parameters)
        return Connection(plan.source, plan.participant, plan.parameters)
    return Connection(open_amplifier(spec, parameters))


def open_amplifier(spec: str, parameters: TaskParameters) -> Source:
    kind, detail, eeg = source_kind(spec), spec.partition(":")[2], parameters.eeg
    if kind in STAND_INS:
        raise UserError(f'--source {spec}: this needs an amplifier. To rehearse, start "psybci stream FILE".')
    if kind == "brainflow":
        from bcicore.acquisition.boards import BrainFlowSource

        tell("Connecting to the amplifier...")
        link = parameters.brainflow.model_dump()
        return BrainFlowSource(detail, link, wait_s=eeg.wait_s, labels=eeg.labels, srate=eeg.srate_hz)
    from bcicore.acquisition.lsl import LslSource

    tell("Looking for the EEG stream...")
    unit = "" if eeg.unit == "auto" else eeg.unit
    return LslSource(detail, wait_s=eeg.wait_s, labels=eeg.labels, unit=unit, srate=eeg.srate_hz)


def close_source(source: Source) -> None:
    try:
        source.close()
    except Exception as error:  # the run is saved by now, and must not be reported as lost
        tell(f"The amplifier did not stop cleanly ({error}). Switch it off and on before the next session.")


def replay_files(detail: str) -> list[Path]:
    if not detail:
        raise UserError("--source replay: name the recording, as in --source replay:FILE.")
    names = [detail] if Path(detail[:250]).is_file() else detail.split(",")  # a name may have a comma in it
    return [Path(name).expanduser() for name in names]


def _snr(detail: str) -> float:
    if not detail:
        return 1.0
    if not (found := re.fullmatch(r"snr=(\d{1,3}(\.\d*)?|\.\d+)", detail.strip().lower())):
        raise UserError(f"--source sim:{detail}: expected sim:snr=X, where 0 is no response and 1 the usual one.")
    return float(found[1])
