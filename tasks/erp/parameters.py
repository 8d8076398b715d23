"""The parameters that both ERP tasks have."""

from typing import Literal

from bcicore.parameters import Section, setting
from tasks.runtime.parameters import PathText


class ErpDecoding(Section):
    """How EEG becomes a selection."""

    method: Literal["best", "calibration-free", "published"] = setting(
        "best", '"published" is the paper\'s; "calibration-free" skips the calibration and learns as it goes'
    )
    model: PathText = setting("", 'skip the calibration and use this model.npz, or "last" for the person\'s latest')
    error_rate: float = setting(
        0.02, "an early stop may be wrong this often, unless the method is published", 0.001, 0.5
    )
    min_sequences: int = setting(2, "and comes no sooner than after this many sequences", 1, 30)
