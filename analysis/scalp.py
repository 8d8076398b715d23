"""Scalp maps."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes

from bcicore.arrays import Array
from bcicore.montage import positions


def can_map(channels: Sequence[str]) -> bool:
    return sum(name in positions() for name in channels) >= 4


def scalp_map(axes: Axes, values: Array, channels: Sequence[str], title: str, centre: float = 0.0) -> None:
    """Red above `centre` and blue below. Channels with no standard place are left out."""
    placed = [index for index, name in enumerate(channels) if name in positions()]
    info = mne.create_info([channels[index] for index in placed], 100, "eeg")
    montage = {name: positions()[name] - [0, -0.017, 0] for name in info.ch_names}  # about the head's centre
    info.set_montage(mne.channels.make_dig_montage(montage, coord_frame="head"), verbose="error")
    reach = max(float(np.abs(values[placed] - centre).max()), 1e-9)
    is_signed = (values[placed] < centre).any()
    limits, colours = (centre - reach * is_signed, centre + reach), "RdBu_r" if is_signed else "Reds"
    mne.viz.plot_topomap(values[placed], info, axes=axes, cmap=colours, vlim=limits, contours=0, show=False)
    axes.set_title(title, fontsize=9)
    axes.set_xlabel(f"{'blue' if is_signed else 'white'} {limits[0]:.2f}, red {limits[1]:.2f}", fontsize=8)
