"""The sections that every task's parameter file has."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from bcicore.parameters import Section, setting


def _has_no_escapes(path: str) -> str:
    if any(character < " " for character in path):
        raise ValueError("has a backslash that was read as an escape. Put a Windows path in single quotes")
    return path


def _has_no_repeats(items: list) -> list:
    if len({str(item).lower() for item in items}) < len(items):
        raise ValueError("must not have the same entry twice")
    return items


PathText = Annotated[str, AfterValidator(_has_no_escapes)]
Distinct = AfterValidator(_has_no_repeats)
Channels = Annotated[list[str], Distinct]


class Eeg(Section):
    """The amplifier. Every channel that it sends is recorded."""

    channels: Channels = setting([], "channels to decode; empty for all EEG channels")
    simulated_srate_hz: float = setting(256.0, "sampling rate of the simulated participant", 100, 4096)
    labels: list[str] = setting([], "names of all the stream's channels, in order, if it gives none or wrong ones")
    unit: Literal["auto", "volts", "millivolts", "microvolts", "nanovolts"] = setting(
        "auto", "overrides the unit that the stream states"
    )
    srate_hz: float = setting(0.0, "the true sampling rate, if the stream states a wrong one; else 0", 0, 20_000)
    mains_hz: float = setting(50.0, "frequency of the mains", 50, 60)
    reference: str = setting("n/a", "the reference electrode, for the record")
    wait_s: float = setting(10.0, "how long to look for the stream at the start", 1, 600)


class Screen(Section):
    """The participant's monitor."""

    number: int = setting(0, "which monitor, from 0", 0, 8)
    size_px: list[Annotated[int, Field(ge=200, le=16_384)]] = setting(
        [], "[width, height] of a window; empty for full screen"
    )
    width_cm: float = setting(53.0, "width of the monitor's picture; measure it", 5, 1000)
    distance_cm: float = setting(70.0, "from the eyes to the screen", 10, 1000)
    refresh_hz: float = setting(60.0, "used only with --fast or no vertical sync; else it is measured", 24, 500)
    font: PathText = setting("", "a .ttf or .otf file, for alphabets that DejaVu Sans lacks")

    @model_validator(mode="after")
    def _size_is_a_pair(self) -> "Screen":
        if len(self.size_px) not in (0, 2):
            raise ValueError("screen.size_px must be [width, height], or [] for full screen")
        return self


class Tolerance(Section):
    """A trial that is worse than this is marked as spoilt, not decoded, and run again."""

    dropped_frames: float = setting(0.1, "share of a stimulus's frames that may be dropped", 0, 1)
    dropped_frames_unsynced: float = setting(0.75, "the same with no vertical sync, which is a rehearsal", 0, 1)
    lost_samples: float = setting(0.02, "share of a window's samples that may be missing", 0, 0.5)
    repeats: int = setting(2, "how often a spoilt trial is run again", 0, 10)
    silence_s: float = setting(2.0, "the task pauses when no EEG has come for this long", 0.5, 30)
    give_up_s: float = setting(30.0, "an unattended session ends when a fault has lasted this long", 1, 3600)


class Replay(Section):
    """For --source replay, when the file's events are not named as classes."""

    events: dict[str, str | float | int] = setting({}, 'each code\'s class, as in { "1" = "rest", "2" = "13" }')
    trial_s: float = setting(0.0, "length of a recorded trial; 0 takes it from the file", 0, 120)
    skip_s: float = setting(0.0, "leave out this much at the start of each recorded trial", 0, 10)


class Texts(Section):
    """All that the participant reads or hears."""

    flicker_warning: str = setting(
        "Warning: this task shows flashing light, which can provoke seizures. Do not take part if you or a "
        "close relative has epilepsy. Look away and say so at once if you feel unwell.",
        "before the first flash",
    )
    go_on: str = setting("Press the space bar to go on.", "below every instruction")
    paused: str = setting("Paused.", "during a pause")
    wait: str = setting("One moment, please.", "while the decoder is fitted")
    goodbye: str = setting("That is all. Thank you.", "at the end")


class TaskParameters(Section):
    """A task's parameters extend these. Sections that it names itself come first in its file."""

    text: Texts = Texts()
    eeg: Eeg = Eeg()
    screen: Screen = Screen()
    tolerance: Tolerance = Tolerance()
    replay: Replay = Replay()

    @property
    def texts(self) -> Texts:
        """The texts in the participant's language."""
        return self.text
