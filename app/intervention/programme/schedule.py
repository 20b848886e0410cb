"""This module keeps one task for a programme's next text, and sends what is due."""

from collections.abc import Iterable
from datetime import datetime, time, timedelta
from itertools import takewhile

import sqlalchemy as sa

from app.intervention.components import Component, component_named, components_of
from app.intervention.programme import check_ins, draws
from app.intervention.programme.content import programme_of
from app.intervention.programme.sending import send_slot
from app.intervention.programme.timetable import Slot, Timetable
from app.participants.models import Participant
from app.participants.people import locking
from app.participants.personal_dates import date_of
from app.questionnaires.facts import facts_about
from app.schedule import tasks
from app.schedule.tasks import Handler, Task
from app.service import Tx

_NEXT_TEXT = "programme text"
_MOVED_TO_TODAY = "programme texts moved to today"
_GRACE = timedelta(hours=1)  # a text that is no later than this goes even if the next is due


def timetable_of(component: Component) -> Timetable:
    tx, person, study = component.tx, component.person, component.tx.study
    programme = programme_of(study, component.id)
    awaited = {text.until_start_of for text in programme.placed} - {None}
    others = components_of(tx, person) if awaited else []
    return Timetable(
        programme,
        study.calendar,
        study.protocol.texting.hours,
        component.starts_at,
        component.ends_at,
        {name: date_of(tx, person, name) for name in {text.from_date for text in programme.placed} if name},
        {other.id: other.starts_at for other in others if other.id in awaited},
        draws.seed_of(component),
    )


def plan_next(component: Component) -> None:
    _plan(component, next(timetable_of(component).slots(component.tx.now), None))


def _plan(component: Component, slot: Slot | None) -> None:
    if slot:
        tasks.plan(component.tx, component.person, _NEXT_TEXT, slot.at, about=component.id)


def replan(tx: Tx, person: Participant) -> None:
    """Call this with the person locked, after a personal date of theirs has been given or moved."""
    if person.randomised_at is None or person.has_left:
        return
    # A task that is already due stays, so that its texts are not lost. It plans the next one itself.
    ahead = sa.delete(Task).filter_by(participant_id=person.id, kind=_NEXT_TEXT)
    tx.db.execute(ahead.where(Task.planned_for > tx.now))
    for component in components_of(tx, person):
        if component.tool == "programme":
            plan_next(component)


def catch_up_today(tx: Tx, person: Participant, date_id: str) -> None:
    """A move can put a text on today at a time that has passed. It goes unless it is stale."""
    for component in components_of(tx, person):
        if component.tool == "programme":
            slot = next(iter(_from_today(timetable_of(component), date_id, tx.now)), None)
            if slot and slot.at < tx.now:
                tasks.plan(tx, person, _MOVED_TO_TODAY, tx.now, about=f"{component.id}/{date_id}")


def _from_today(timetable: Timetable, date_id: str, now: datetime) -> Iterable[Slot]:
    midnight = timetable.calendar.at(timetable.calendar.day(now), time.min)
    return (slot for slot in timetable.slots(midnight) if slot.text.from_date == date_id)


def replan_everyone(tx: Tx) -> None:
    """After an amendment, a text may fall before the one that each task waits for."""
    if tx.study.protocol.programmes:
        for person in tx.db.scalars(locking(Participant.randomised_at.is_not(None))).all():
            replan(tx, person)


def _send_due(tx: Tx, person: Participant, task: Task) -> None:
    component = component_named(tx, person, task.about)
    timetable = timetable_of(component)
    _plan(component, _send(component, timetable, timetable.slots(task.planned_for)))


def _send_moved(tx: Tx, person: Participant, task: Task) -> None:
    name, date_id = task.about.split("/")
    component = component_named(tx, person, name)
    timetable = timetable_of(component)
    _send(component, timetable, _from_today(timetable, date_id, task.planned_for))


def _send(component: Component, timetable: Timetable, planned: Iterable[Slot]) -> Slot | None:
    """Sends those that are due, and returns the next."""
    tx, person = component.tx, component.person
    facts = facts_about(tx, person.id)
    lifetime = timedelta(hours=timetable.programme.stale_after_hours)
    slots: list[Slot] = []
    for slot in planned:
        slots.append(slot)
        if slot.at > tx.now + lifetime:
            break
    wanted = [slot.text.when is None or slot.text.when.holds(facts) for slot in slots]
    times = [slot.at for slot, is_wanted in zip(slots, wanted, strict=True) if is_wanted]
    leaves_at = timetable.calendar.next_open(timetable.hours, tx.now)
    for slot, is_wanted in zip(takewhile(lambda slot: slot.at <= tx.now, slots), wanted, strict=False):
        # A text gives way to the next, so that neither our outage nor the provider's ends in a pile.
        following = next((at for at in times if at > slot.at), slot.ends_at)
        stale_at = min(slot.at + lifetime, max(following, slot.at + _GRACE), slot.ends_at)
        unavailable = _why_unavailable(person, is_wanted, leaves_at, stale_at)
        sent = send_slot(component, slot, facts, expires_at=stale_at, unavailable=unavailable)
        if sent and (sent.ask or slot.text.ask):
            check_ins.on_asked(component, sent if sent.ask else slot.text, slot.day)
    return next((slot for slot in slots if slot.at > tx.now), None)


def _why_unavailable(
    person: Participant, is_wanted: bool, leaves_at: datetime, stale_at: datetime
) -> str | None:
    if not person.is_reachable:
        return "stopped"
    if person.paused_at:
        return "paused"
    if not is_wanted:
        return "rule"
    return "late" if leaves_at >= stale_at else None


HANDLERS: dict[str, Handler] = {_NEXT_TEXT: _send_due, _MOVED_TO_TODAY: _send_moved}
