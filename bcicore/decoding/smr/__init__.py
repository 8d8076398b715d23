"""Decoders of sensorimotor (mu and beta) rhythms."""

from collections.abc import Sequence

from bcicore.decoding.base import choose_method
from bcicore.decoding.smr.classifiers import AmplitudeDecoder, CovarianceDecoder, SmrDecoder

__all__ = ["smr_decoder"]


def smr_decoder(method: str, srate: float, channels: Sequence[str]) -> SmrDecoder:
    """A decoder of two kinds of imagery. `method` is "published" or "best", and `channels` are 10-10 names."""
    methods: dict[str, type[SmrDecoder]] = {"published": AmplitudeDecoder, "best": CovarianceDecoder}
    return choose_method(method, methods)(srate, channels)
