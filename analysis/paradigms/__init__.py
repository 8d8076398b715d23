"""One module per task, named as the task is, with `summarise(run)` and `sections(run)`."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def paradigm_of(task: str) -> ModuleType:
    """The task's analysis, or for a lab's own task the plain one."""
    is_known = task.isidentifier() and find_spec(f"{__name__}.{task}") is not None
    return import_module(f"{__name__}.{task if is_known else 'plain'}")
