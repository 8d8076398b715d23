"""What every task script shares. Names load on first use, so that `psybci --help` stays quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tasks.runtime.parameters import TaskParameters
    from tasks.runtime.session import Session
    from tasks.runtime.task import Task

__all__ = ["Session", "Task", "TaskParameters"]
_MODULES = {"Session": "session", "Task": "task", "TaskParameters": "parameters"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
