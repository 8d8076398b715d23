"""The lab file: what belongs to the rig, for every study that runs on this computer."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from platformdirs import user_config_path
from pydantic.fields import FieldInfo

from bcicore.errors import UserError
from bcicore.parameters.loading import Entry, file_entries, merge_parameters, suggest_key
from bcicore.parameters.saving import save_values
from bcicore.parameters.schema import FORMAT_VERSION, Section, as_toml, describe, fields_of, is_of_the_lab
from tasks.runtime.catalogue import load_task, task_names

_HEADING = f"""# The rig, for every study on this computer. What is set here overrides the parameter files.
# To set a key, take the "#" from the start of its line and change the value.
format_version = {FORMAT_VERSION}
"""


def lab_path(given: Path | None = None) -> Path:
    return given or Path(os.environ.get("PSYBCI_LAB") or user_config_path("psybci", appauthor=False) / "lab.toml")


def lab_fields() -> dict[str, FieldInfo]:
    """Every task's keys that describe the rig."""
    fields = {key: field for model in _models() for key, field in fields_of(model()).items() if is_of_the_lab(field)}
    sections = list(dict.fromkeys(["eeg", "screen", *(key.partition(".")[0] for key in fields)]))
    return dict(sorted(fields.items(), key=lambda entry: sections.index(entry[0].partition(".")[0])))


def lab_entries(model: type[Section], given: Path | None) -> list[Entry]:
    """What the lab file says of this task's keys. Only a file that was asked for has to exist."""
    if given is None and not lab_path().exists():
        return []
    entries, fields = list(file_entries(lab_path(given))), fields_of(model())
    for key, _, place in entries:
        if not (is_of_the_lab(fields[key]) if key in fields else key in lab_fields()):
            if key in fields:
                raise UserError(f'{place}: "{key}" belongs to a study. Move it to the parameter file.')
            raise UserError(f'{place}: unknown key "{key}". {suggest_key(key, list(lab_fields()))}')
    return [entry for entry in entries if entry[0] in fields]


def check_lab(entries: list[Entry]) -> None:
    for model in _models():
        known = fields_of(model())
        merge_parameters(model, [entry for entry in entries if entry[0] in known])


def save_lab(given: Path | None, values: Mapping[str, Any]) -> None:
    """Set keys, and keep the rest of the file. A new file lists every key, commented out."""
    lines, section = [_HEADING], ""
    for dotted, field in () if lab_path(given).exists() else lab_fields().items():
        name, key = dotted.split(".")
        lines += [f"\n[{name}]\n"] * (name != section) + [f"# {key} = {as_toml(field.default)}  # {describe(field)}\n"]
        section = name
    save_values(lab_path(given), values, "".join(lines))


def _models() -> list[type[Section]]:
    return [load_task(name).parameters for name in task_names()]
