"""Tells which words of a heading a reader has understood."""

import re

# Words that say nothing about what a number means, in the languages that the readers know.
_NEUTRAL = (
    r"\d+|[%‰]|the|a|an|of|in|at|on|by|for|to|and|as|per|pr|p|i|og|af|til|med|der|die|und|von"
    r"|values?|vaerdi|wert|obs|data|table|tabel|tavle|indhold|unnamed|col|column|sheet|ark"
)


def unknown_words(label: str, known: str) -> list[str]:
    """The words of a label that are neither neutral nor a whole match of the pattern `known`."""
    return [word for word in label.split() if not re.fullmatch(f"{_NEUTRAL}|{known}", word)]
