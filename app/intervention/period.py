"""This module works out when a participant's components and toolbox run, and which week they are in."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from sqlalchemy.orm import object_session

from app.participants.models import Participant
from app.randomisation.blocks import Allocation
from app.study.arms import Arm
from app.study.fields import Span
from app.study.study import Study
from app.study.tools import content_model


@dataclass(frozen=True)
class Period:
    starts_at: datetime
    ends_at: datetime

    def __contains__(self, moment: datetime) -> bool:
        return self.starts_at <= moment < self.ends_at


def _after(study: Study, start: datetime, span: Span) -> datetime:
    calendar = study.calendar
    return calendar.at(calendar.day_after(start, span), calendar.local(start).time())


def _covering(study: Study, person: Participant, waits: Iterable[Span | None]) -> Period:
    """From the first start to the last end. `intervention.lasts` counts from each start."""
    assert person.randomised_at is not None
    return _from_randomisation(study, person.randomised_at, frozenset(waits))


@lru_cache(maxsize=256)  # a page or a text asks many times
def _from_randomisation(study: Study, zero: datetime, waits: frozenset[Span | None]) -> Period:
    starts = [_after(study, zero, wait) if wait else zero for wait in waits] or [zero]
    return Period(min(starts), _after(study, max(starts), study.protocol.intervention.lasts))


def arm_of(study: Study, person: Participant) -> Arm:
    db = object_session(person)
    assert db is not None
    return study.design.arm(db.get_one(Allocation, person.id).arm)


def _waits(study: Study, person: Participant, components: Iterable[str]) -> list[Span | None]:
    """Most designs start everything at once, and then the allocation need not be read."""
    if not study.design.waits:
        return []
    arm = arm_of(study, person)
    return [arm.starts.get(name) for name in components if name in arm.components]


def of_component(study: Study, person: Participant, component: str) -> Period:
    return _covering(study, person, _waits(study, person, [component]))


def of_toolbox(study: Study, person: Participant) -> Period:
    """The toolbox follows the person's components with pages, or all of them if none has any."""
    if not study.design.waits:
        return _covering(study, person, ())
    with_pages = (factor.id for factor in study.protocol.factors if content_model(factor.tool).has_pages)
    waits = _waits(study, person, with_pages) or _waits(study, person, study.design.components)
    return _covering(study, person, waits)


def has_toolbox_by(study: Study, person: Participant, arm: int, now: datetime) -> bool:
    """False in an arm without a toolbox, and while the person waits for it."""
    starts_at = of_toolbox(study, person).starts_at
    # Another machine's clock may be a little behind the one that randomised the person.
    return study.protocol.has_toolbox(arm) and (starts_at == person.randomised_at or starts_at <= now)


def closes_at(study: Study, person: Participant) -> datetime:
    """Returns when the last of the person's components ends."""
    return _covering(study, person, _waits(study, person, study.design.components)).ends_at


def closes_in_every_arm_by(study: Study, person: Participant) -> datetime:
    """This is the same whatever the person's arm, so it may decide what blinded staff can see."""
    return _covering(study, person, study.design.waits).ends_at


def week_begins(study: Study, person: Participant, week: int) -> datetime:
    """Returns the time of the week's text. Week 1 never begins on the day that the toolbox opens."""
    return _week_begins(study, of_toolbox(study, person).starts_at, week)


@lru_cache(maxsize=256)
def _week_begins(study: Study, opens_at: datetime, week: int) -> datetime:
    calendar, rules = study.calendar, study.protocol.intervention
    first = calendar.next_weekday(calendar.day(opens_at), rules.weekly_day)
    return calendar.at(first + timedelta(weeks=week - 1), rules.weekly_time)


def week_number(study: Study, person: Participant, now: datetime) -> int:
    """Returns 0 until the first weekly text is due."""
    first = study.calendar.day(week_begins(study, person, 1))
    week = (study.calendar.day(now) - first).days // 7 + 1
    return max(0, week if week_begins(study, person, week) <= now else week - 1)
