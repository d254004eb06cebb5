"""Trading days in Shanghai time. No clock of its own."""

from collections.abc import Collection, Iterator
from datetime import date, datetime, timedelta, timezone

SHANGHAI = timezone(timedelta(hours=8))
"""China keeps no summer time, so no zone database is needed."""


def trading_days(now: datetime, holidays: Collection[date] = ()) -> Iterator[date]:
    """From the latest that has begun, backwards. The night session is left out: it settles with the next day."""
    day = now.astimezone(SHANGHAI).date()
    while True:
        if day.weekday() < 5 and day not in holidays:
            yield day
        day -= timedelta(days=1)
