"""When the session is open, and which trading day it is. Moments are seconds since 1970."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from venuebus_fix.tables import WEEKDAYS, Hours

_DAY = timedelta(days=1)


class Window(NamedTuple):
    opens: float
    closes: float
    period: str | None
    """Names the session, if each has sequence numbers of its own."""


_ALWAYS = Window(float("-inf"), float("inf"), None)


class Schedule:
    def __init__(self, hours: Hours) -> None:
        self._hours = hours
        self._zone = ZoneInfo(hours.time_zone)
        # A session that only resets, or that lasts a week, says nothing of when day orders lapse.
        closes_daily = hours.start != hours.end and not hours.start_day
        self._day_ends = hours.day_ends or (hours.end if closes_daily else None)
        self._today, self._began, self._ends = date.min, 0.0, 0.0

    def window(self, now: float) -> Window:
        """The session that is open, or else the next."""
        return next((window for window in self._windows(self._date(now)) if now < window.closes), _ALWAYS)

    def trading_day(self, now: float) -> tuple[date, float] | None:
        """The day, which is named for the date on which it ends, and when it began."""
        if self._day_ends is None:
            return None
        if not self._began <= now < self._ends:
            last = self._date(now)
            if now >= self._at(last, self._day_ends):
                last += _DAY
            self._today = last - _DAY if self._day_ends == time() else last
            self._began, self._ends = self._at(last - _DAY, self._day_ends), self._at(last, self._day_ends)
        return self._today, self._began

    def end_of(self, day: date) -> float:
        """When an order that is good till that date expires."""
        ends = self._day_ends or time()
        return self._at(day, time(23, 59, 59) if ends == time() else ends)

    def describe(self, moment: float) -> str:
        return f"{datetime.fromtimestamp(moment, self._zone):%Y-%m-%d %H:%M:%S} {self._hours.time_zone}"

    def _windows(self, today: date) -> Iterator[Window]:
        hours = self._hours
        if hours.start is None or hours.end is None:
            return
        days, length = hours.days, int(hours.end <= hours.start)
        if hours.start_day and hours.end_day:
            days = [hours.start_day]
            length = (WEEKDAYS.index(hours.end_day) - WEEKDAYS.index(hours.start_day)) % 7 or 7 * length
        for day in (today + offset * _DAY for offset in range(-8, 9)):
            if WEEKDAYS[day.weekday()] in days:
                opens, closes = self._at(day, hours.start), self._at(day + length * _DAY, hours.end)
                yield Window(opens, closes, day.isoformat() if hours.reset else None)

    def _date(self, moment: float) -> date:
        return datetime.fromtimestamp(moment, self._zone).date()

    def _at(self, day: date, clock: time) -> float:
        return datetime.combine(day, clock, self._zone).timestamp()
