"""The names of ERP classes in a recording's annotations."""

import re

CLASS_NAMES = '"target" or "nontarget"'


def parse_class(name: str) -> bool | None:
    """True for a target, False for a non-target, and None for anything else."""
    return {"target": True, "nontarget": False}.get(re.sub(r"[\s_-]", "", name.partition("/")[0]))
