"""The only place that reads the real time."""

from datetime import UTC, datetime


def real_now() -> datetime:
    return datetime.now(UTC)


def in_utc(value: datetime) -> datetime:
    if value.tzinfo is None:
        raise ValueError("a time without a zone cannot be stored")
    return value.astimezone(UTC)


class Clock:
    def now(self) -> datetime:
        return real_now()


class StillClock(Clock):
    """Stands still, so that a simulation or a test repeats exactly."""

    def __init__(self, at: datetime) -> None:
        self.at = at

    def now(self) -> datetime:
        return self.at.astimezone(UTC)  # arithmetic on local times goes wrong across clock changes
