"""Open the sound device, and put the speller's symbols into words."""

from functools import partial

from bcicore.clock import Clock
from stimuli.sound.device import SilentDevice, SoundCard
from stimuli.sound.ring import Ring
from stimuli.sound.spatial import on_headphones, on_speakers
from stimuli.text import fill
from tasks.speller.parameters import EnglishTexts, SpellerParameters
from tasks.speller.tree import SPACE


def open_ring(parameters: SpellerParameters, clock: Clock) -> tuple[Ring, SilentDevice]:
    """The ring, and the device that must be closed."""
    sound, is_ring = parameters.sound, parameters.sound.mode == "ring"
    device = SilentDevice(clock, sound.srate_hz)
    if not clock.is_virtual:
        device = SoundCard(clock, sound.srate_hz, sound.device, max(sound.outputs) if is_ring else 2)
    speakers = partial(on_speakers, outputs=sound.outputs, gains=sound.gains)
    place = speakers if is_ring else partial(on_headphones, gains=sound.gains, srate=device.srate)
    ring = Ring(device, clock, place, sound.cue_ms / 1000, parameters.speller.language, sound.words_per_min)
    ring.lag_s = sound.lag_ms / 1000
    return ring, device


def label(option: str, texts: EnglishTexts) -> str:
    """What is said for a group, for one symbol, or for going back."""
    names = [texts.names.get(symbol, symbol) for symbol in option]
    return fill(texts.group, first=names[0], last=names[-1]) if len(names) > 1 else "".join(names) or texts.back


def read_out(text: str, texts: EnglishTexts) -> str:
    """The last finished words as words, and the unfinished one letter by letter."""
    *words, unfinished = text.split(SPACE)
    return ", ".join([" ".join(words[-2:]).lower(), *(label(symbol, texts) for symbol in unfinished[-8:])]).strip(", ")
