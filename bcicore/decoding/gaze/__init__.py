"""Decoders of where, between four flickering LEDs, a person looks.

Epochs start with the flicker. Places are (x, y) in cm from the centre of the square, with y upwards.
"""

from collections.abc import Sequence

from bcicore.decoding.base import choose_method
from bcicore.decoding.gaze.base import GazeDecoder
from bcicore.decoding.gaze.field import FieldDecoder
from bcicore.decoding.gaze.polar import PolarDecoder


def gaze_decoder(method: str, srate: float, frequencies: Sequence[float], side_cm: float) -> GazeDecoder:
    methods: dict[str, type[GazeDecoder]] = {"published": PolarDecoder, "best": FieldDecoder}
    return choose_method(method, methods)(srate, frequencies, side_cm)
