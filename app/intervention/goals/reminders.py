"""This module sends the reminders of goals, plans and challenges, within the weekly cap."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from app.intervention.components import Component, component_named
from app.intervention.goals import dates, goals, schedule, varied_reminders
from app.intervention.goals.content import GoalsContent
from app.intervention.goals.models import Challenge
from app.intervention.goals.varied_reminders import Reminder
from app.intervention.models import Note
from app.intervention.recurrence import Occurrence
from app.link_purpose import Purpose
from app.messaging import component_texts, outbox
from app.messaging.models import Category
from app.participants.models import Participant
from app.schedule.tasks import Handler, Task
from app.service import Tx
from app.text import LINK_SLOT


def _remind(tx: Tx, person: Participant, task: Task) -> None:
    component = replace(component_named(tx, person, task.about), only_reads=True)
    if not _has_subjects(component):
        return  # the next goal or challenge starts the texts again
    cap, varies = component.content_as(GoalsContent).settings.weekly_cap, dates.are_on(component)
    if varies:  # Room is left for the text on each start day of the coming week.
        week = (component.today + timedelta(days) for days in range(1, 8))
        cap = max(1, cap - len(schedule.coming_starts(component).intersection(week)))
    if occurrence := schedule.weekly(component).due_within_cap(cap):
        _queue(component, occurrence, varied_reminders.choose(component) if varies else _in_turn(component))


def _remind_of_start(tx: Tx, person: Participant, task: Task) -> None:
    component = component_named(tx, person, task.about)
    cap = component.content_as(GoalsContent).settings.weekly_cap
    if dates.are_on(component) and (occurrence := schedule.on_start_days(component).due_within_cap(cap)):
        _queue(component, occurrence, varied_reminders.choose(component, only_starts=True))


def _has_subjects(component: Component) -> bool:
    if component.saved(Note, kind=dates.GOAL, done_at=None):
        return True
    every, asks_afterwards = component.saved(Challenge), dates.are_on(component)
    return any(
        goals.is_running(component, each) or (asks_afterwards and goals.awaits_answer(component, each, every))
        for each in every
    )


def _fixed_subjects(component: Component) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Yields the topic, the template name and the placeholder values of each possible reminder."""
    for challenge in goals.running_challenges(component):
        title = goals.title_of(component, challenge, component.person.language)
        yield challenge.id, "challenge", {"challenge": title}
    for goal in component.saved(Note, kind=dates.GOAL, done_at=None):
        yield goal.id, "goal", {"goal": goal.answers["goal"]}
        if "trigger" in goal.answers:
            yield goal.id, "plan", goals.plan_parts(component, goal.answers)


def _in_turn(component: Component) -> Reminder:
    """With one fixed wording for each subject, the one that has waited longest is next."""
    study, last = component.tx.study, component_texts.latest_ids(component.tx, component.person, component.id)
    topic, name, values = min(
        _fixed_subjects(component), key=lambda s: last.get((s[0], f"{s[1]} reminder"), 0)
    )
    text, link = study.toolbox.sms_templates[component.id][name], f"{LINK_SLOT}/{component.id}"
    return Reminder(
        topic, f"{name} reminder", study.fill(text, component.person.language, link=link, **values)
    )


def _queue(component: Component, occurrence: Occurrence, reminder: Reminder | None) -> None:
    if reminder is None:
        return
    # The count of an occurrence changes with the start days, and its time does not.
    which = f"{occurrence.at:%Y-%m-%dT%H:%M}" if dates.are_on(component) else occurrence.count
    outbox.enqueue(
        component.tx,
        component.person,
        reminder.body,
        kind=reminder.kind,
        category=Category.SUPPORT,
        once=f"{component.id}/{which}",
        expires_at=occurrence.stale_at,
        topic=reminder.topic,
        component=component.id,
        link=Purpose.TOOLBOX if LINK_SLOT in reminder.body else None,
    )


HANDLERS: dict[str, Handler] = {schedule.REMINDER: _remind, schedule.START_DAY: _remind_of_start}
