"""Remembers the latest execution reports, to know one that comes again."""

from collections.abc import Hashable

_BUCKETS = 4096
_DIGEST_BYTES = 8
_BUCKET_BYTES = 64 * _DIGEST_BYTES


class Seen:
    """Keeps at least the latest 100,000 keys, as digests side by side, in 2 MiB at most.

    Each bucket drops its own oldest. That many keys put 24 in a bucket on average, and more than the 64 that it holds
    once in 10**11 times. A set would take 100 bytes for each, which every resting order would seem to cost.
    """

    def __init__(self) -> None:
        self._buckets = [b""] * _BUCKETS

    def add(self, key: tuple[Hashable, ...]) -> bool:
        """Returns whether the key is new."""
        number = hash(key)
        digest, bucket = number.to_bytes(_DIGEST_BYTES, signed=True), self._buckets[number % _BUCKETS]
        if digest in bucket:
            return False
        self._buckets[number % _BUCKETS] = (digest + bucket)[:_BUCKET_BYTES]
        return True
