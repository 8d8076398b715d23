"""The names of SSVEP classes in a recording's annotations."""

import re

CLASS_NAMES = 'a frequency in Hz, or "rest"'


def parse_class(name: str) -> float | str | None:
    """13.0 for "13", "13.0" or "13 Hz", "rest" for rest, and None for anything else."""
    if found := re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(?:hz)?", name):
        return float(found[1].replace(",", ".")) or "rest"
    return "rest" if name == "rest" else None
