"""What every task script shares. Names load on first use, so that `psybci --help` stays quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bcicore.parameters import Section, setting
    from stimuli.text import Text
    from tasks.runtime.parameters import TaskParameters
    from tasks.runtime.session import Session
    from tasks.runtime.simulation import evoked_by
    from tasks.runtime.task import Task

__all__ = ["Section", "Session", "Task", "TaskParameters", "Text", "evoked_by", "setting"]
_MODULES = {
    "Section": "bcicore.parameters",
    "Session": "tasks.runtime.session",
    "Task": "tasks.runtime.task",
    "TaskParameters": "tasks.runtime.parameters",
    "Text": "stimuli.text",
    "evoked_by": "tasks.runtime.simulation",
    "setting": "bcicore.parameters",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(_MODULES[name]), name)
