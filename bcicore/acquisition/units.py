"""Bring amplitudes to microvolts."""

import numpy as np

from bcicore.arrays import Array

_MICROVOLTS_PER = {
    1e6: ("v", "volt", "0"),  # MNE-LSL writes the power of ten
    1e3: ("mv", "millivolt", "-3"),
    1.0: ("uv", "µv", "μv", "microvolt", "-6"),
    1e-3: ("nv", "nanovolt", "-9"),
}


def microvolts_per(unit: str) -> float | None:
    unit = unit.strip().lower().removesuffix("s")
    return next((scale for scale, names in _MICROVOLTS_PER.items() if unit in names), None)


def guess_unit(samples: Array) -> str:
    """From the size of the steps between samples (samples, channels), which an offset does not change."""
    steps = abs(np.diff(samples, axis=0))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    typical = np.median(steps) if steps.size else 1.0
    return "volts" if typical < 1e-4 else "millivolts" if typical < 0.1 else "microvolts"
