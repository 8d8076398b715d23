"""How likely each direction is before any EEG, from the language's word frequencies."""

from collections import Counter, defaultdict
from functools import cache

import numpy as np
import wordfreq

from bcicore.arrays import Array
from tasks.speller.tree import BACKSPACE, N_DIRECTIONS, SPACE, Speller, as_symbols

N_WORDS = 10_000
_CONTEXT = 3  # letters, the space before the word included
_MISTAKES = 0.1  # expected share of backspaces, and of second steps that go back


@cache
def _counts(language: str) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for rank, word in enumerate(wordfreq.top_n_list(language, N_WORDS)):
        word, weight = SPACE + as_symbols(word) + SPACE, 10**5 // (rank + 10)  # Zipf's law
        for place in range(1, len(word)):
            for length in range(min(place, _CONTEXT) + 1):
                counts[word[place - length : place]][word[place]] += weight
    return dict(counts)


class LetterPrior:
    """A share `weight` of the prior follows the language. The rest is even, so every direction stays in reach."""

    def __init__(self, language: str, weight: float) -> None:
        self._counts, self._weight = _counts(language) if weight else {}, weight

    def over_directions(self, speller: Speller) -> Array:
        symbols = "".join(speller.groups)
        word = SPACE + speller.text.rpartition(SPACE)[2]
        likely = np.full(len(symbols), 1 / len(symbols))
        for length in range(min(len(word), _CONTEXT) + 1):  # longer contexts count for more
            seen = np.array([self._counts.get(word[len(word) - length :], Counter())[symbol] for symbol in symbols])
            likely = 0.4 * likely + 0.6 * seen / seen.sum() if seen.sum() else likely
        by_symbol = dict(zip(symbols, likely)) | {BACKSPACE: _MISTAKES}
        language = np.array([sum(by_symbol[symbol] for symbol in option) for option in speller.options()])
        if speller.group is not None:
            language[-1] = _MISTAKES * language.sum()
        return self._weight * language / language.sum() + (1 - self._weight) / N_DIRECTIONS
