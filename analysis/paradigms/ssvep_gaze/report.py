"""The report of one run of the gaze task."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.paradigms.ssvep_gaze import measures
from analysis.report.page import BLUE, GREY, ORANGE, RED, Plot, Section, Table, new_figure
from bcicore.decoding.gaze.base import CORNERS
from bcicore.recording.stored import StoredRun


def sections(run: StoredRun) -> list[Section]:
    side_cm, results = run.parameters["leds"]["side_cm"], measures.all_estimates(run)
    offline = {name: found for name, found in results.items() if not name.endswith("online")}
    if not results:
        return [Section("Estimates", ["Too few trials were completed."])]
    figure, panels = new_figure(3, height=3.2)
    for axes, (name, found) in zip(panels, results.items()):
        axes.plot(*np.stack([found.targets, found.places]).transpose(2, 0, 1), color=GREY, linewidth=0.7)
        axes.plot(*found.targets.T, "o", color=RED, markersize=3)
        axes.plot(*found.places.T, "o", color=BLUE, markersize=3)
        _square(axes, side_cm, name)
    for axes in panels[len(results) :]:
        axes.set_visible(False)
    maps, panels = new_figure(2, height=3.4)
    for axes, (name, found) in zip(panels, offline.items()):
        cells = pd.DataFrame(found.targets, columns=["x", "y"]).assign(cm=found.errors_cm).pivot_table("cm", "y", "x")
        most = max(each.errors_cm.max() for each in offline.values())
        maps.colorbar(axes.pcolormesh(cells.columns, cells.index, cells, vmin=0, vmax=most), label="error (cm)")
        _square(axes, side_cm, name)
    table = pd.DataFrame(
        {
            "decoder": name,
            "trials": len(found.targets),
            "mean error (cm)": found.errors_cm.mean(),
            "expected by the decoder": found.uncertainties_cm.mean(),
            "guessing the centre": found.centre_error_cm,
            "permutation p": found.p_value(),
            "bit/min by the clock": measures.bits_per_min(found.errors_cm.mean(), side_cm, found.trial_s),
        }
        for name, found in results.items()
    )
    text = (
        f"The lights were: {run.manifest['lights']}. Accuracy above is the share that fell in the target's quadrant. "
        "In leave-one-out, features are chosen without the trial that is tested. The paper reports 2.3 cm and "
        "21 bit/min. A trial counts as choosing among cells that are four mean errors wide."
    )
    segments = Plot("estimates", "The paper's Figure 1: from each target (red) to its estimate (blue).", figure)
    error_map = Plot("error_map", "Error by target. The orange marks are the lights.", maps)
    return [Section("Estimates", [text, Table("errors", "Errors.", table), segments, error_map])]


def _square(axes: Axes, side_cm: float, title: str) -> None:
    axes.plot(*(CORNERS * side_cm).T, "s", color=ORANGE)
    reach = (-0.6 * side_cm, 0.6 * side_cm)
    axes.set(xlim=reach, ylim=reach, aspect="equal", xlabel="cm")
    axes.set_title(title, fontsize=10)
