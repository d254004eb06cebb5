"""The page's filter."""

from collections.abc import Sequence

MAX_LENGTH = 200


def words(text: str) -> list[str]:
    return text.casefold().split()


def matches(wanted: Sequence[str], folded: str) -> bool:
    """Whether every word is somewhere in text that is already case-folded."""
    return all(word in folded for word in wanted)
