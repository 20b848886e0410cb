"""Local dates and wall times as instants. Arithmetic is on dates, so clock changes move nothing."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta

from app.study.fields import WEEKDAYS, Span, Weekday
from app.study.protocol import Hours


@lru_cache(maxsize=4096)  # each text and page asks when its component ends
def _day_after(day: date, months: int, days: int) -> date:
    return day + relativedelta(months=months, days=days)


@lru_cache(maxsize=4096)
def _at(zone: ZoneInfo, day: date, wall_time: time) -> datetime:
    return datetime.combine(day, wall_time.replace(fold=0), zone).astimezone(UTC)


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo

    def local(self, instant: datetime) -> datetime:
        return instant.astimezone(self.zone)

    def day(self, instant: datetime) -> date:
        return self.local(instant).date()

    def at(self, day: date, wall_time: time) -> datetime:
        """A time that spring skips comes an hour later; one that autumn repeats is its first."""
        return _at(self.zone, day, wall_time)

    def day_after(self, instant: datetime, span: Span) -> date:
        return _day_after(self.day(instant), span.months, span.days)

    def next_weekday(self, after: date, weekday: Weekday) -> date:
        return after + timedelta(days=(WEEKDAYS.index(weekday) - after.weekday() - 1) % 7 + 1)

    def next_open(self, hours: Hours, instant: datetime) -> datetime:
        """The instant itself if it is within the hours, otherwise their next opening."""
        day = self.day(instant)
        while WEEKDAYS[day.weekday()] not in hours.weekdays or instant >= self.at(day, hours.closes):
            day += timedelta(days=1)
        return max(instant, self.at(day, hours.opens))

    def is_open(self, hours: Hours, instant: datetime) -> bool:
        return self.next_open(hours, instant) == instant
