"""Decoders: scikit-learn estimators over unfiltered epochs shaped (trials, channels, samples)."""

from bcicore.decoding.ssvep import ssvep_decoder

__all__ = ["ssvep_decoder"]
