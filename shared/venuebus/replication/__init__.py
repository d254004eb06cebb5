"""Replicated tables: writing them exactly once, and keeping a whole copy.

Two headers tie a stream's batches together, so that a reader can find the start and prove that nothing is missing.
"""

BASE_HEADER = "Vb-Base"
"""The position of the `reset` on which this batch builds; 0 on the `reset` itself."""
FOLLOWS_HEADER = "Vb-Follows"
"""The position of the previous transaction's last part; 0 if there is none."""
