"""This module chooses what a reminder is about and how it is worded, and thins reminders out over time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from app.intervention.components import Component
from app.intervention.goals import dates, goals
from app.intervention.goals.content import list_of, warning_list
from app.intervention.goals.dates import Stage
from app.intervention.goals.models import Challenge
from app.intervention.models import Note
from app.messaging import component_texts
from app.messaging.component_texts import QueuedText
from app.text import LINK_SLOT

MOST_COPIES = 2
_BETWEEN_TEXTS = timedelta(hours=1)
_PLAN, _CHALLENGE, _OVER = "plan", "challenge", "challenge_over"


@dataclass(frozen=True)
class Reminder:
    topic: str
    kind: str
    body: str


@dataclass(frozen=True)
class _Subject:
    topic: str  # the id of the goal or challenge
    lists: Sequence[str]  # The lists of wordings that suit it now take turns.
    days_apart: int
    quoted: dict[str, str]  # the placeholders that say which goal, plan or challenge is meant
    start: Mapping[str, str]  # the placeholders of a goal's start date


def choose(component: Component, *, only_starts: bool = False) -> Reminder | None:
    """Returns None if no subject is due, or if each wording that suits has been used up."""
    tx, calendar = component.tx, component.tx.study.calendar
    earlier = component_texts.ever_queued(tx, component.person, component.id)
    if earlier and not only_starts and tx.now - earlier[-1].created_at < _BETWEEN_TEXTS:
        return None
    latest = {text.topic: text for text in earlier}

    def is_due(subject: _Subject) -> bool:
        last = latest.get(subject.topic)
        return last is None or (component.today - calendar.day(last.created_at)).days >= subject.days_apart

    def turn(subject: _Subject) -> tuple[bool, int]:
        return Stage.TODAY not in subject.lists, latest[subject.topic].id if subject.topic in latest else 0

    for subject in sorted(filter(is_due, _subjects(component, earlier)), key=turn):
        if only_starts and Stage.TODAY not in subject.lists:
            break
        if reminder := _worded(component, subject, earlier):
            return reminder
    return None


def _subjects(component: Component, earlier: list[QueuedText]) -> Iterator[_Subject]:
    every = component.saved(Challenge)
    for challenge in every:
        title = goals.quotable(goals.title_of(component, challenge, component.person.language))
        ready_made, quoted = goals.ready_made_of(component, challenge), {"challenge": title}
        rule = ready_made.safety_rule if ready_made else None
        if goals.is_running(component, challenge) and challenge.first_day <= component.today:
            name = warning_list(rule) if rule else _CHALLENGE
            # A challenge that is taken again and again goes from four reminders a week to one.
            had = sum(title in text.body and _list(text) == name for text in earlier)
            yield _Subject(challenge.id, [name], 1 if had < 4 else 3 if had < 8 else 7, quoted, {})
        # The text after the week invites another try and has no warning.
        elif not rule and goals.awaits_answer(component, challenge, every):
            own = [_list(text) for text in earlier if text.topic == challenge.id]
            if own[-1:] != [_OVER]:
                yield _Subject(challenge.id, [_OVER], 1, quoted, {})
    for goal in component.saved(Note, kind=dates.GOAL, done_at=None):
        yield _of_goal(component, goal)


def _of_goal(component: Component, goal: Note) -> _Subject:
    stage, start = dates.stage_of(component, goal), dates.start_of(component, goal)
    age, lists = (component.today - start).days, [str(stage)]
    quoted = {"goal": goals.quotable(goal.answers["goal"])}
    if stage is Stage.AHEAD:
        days_apart = 3 if age >= -7 else 7
    elif stage is Stage.REVIEW:
        days_apart = 7 if dates.days_still(component, goal) < 42 else 14
    else:
        days_apart = 1 if age < 7 else 3 if age < 56 else 7
    if age > 0 and "trigger" in goal.answers:
        lists.append(_PLAN)
        quoted |= goals.plan_parts(component, goal.answers)
    elif stage is Stage.REVIEW:
        lists.append(Stage.UNDER_WAY)
    return _Subject(goal.id, lists, days_apart, quoted, dates.in_words(start, component.person.language))


def _worded(component: Component, subject: _Subject, earlier: list[QueuedText]) -> Reminder | None:
    """Takes the least used wording. A text counts from when it is queued, whatever becomes of it."""
    study, link = component.tx.study, f"{LINK_SLOT}/{component.id}/review/{subject.topic}"
    wordings, uses = study.toolbox.sms_templates[component.id], Counter(text.kind for text in earlier)
    last_of_list = {_list(text): text.id for text in earlier if text.topic == subject.topic}
    for name in sorted(subject.lists, key=lambda name: last_of_list.get(name, 0)):
        for variant in sorted((v for v in wordings if list_of(v) == name), key=lambda v: uses[_kind(v)]):
            values = {"link": link, **subject.quoted, **subject.start}
            body = study.fill(wordings[variant], component.person.language, **values)
            reminder = Reminder(subject.topic, _kind(variant), body)
            if sum(_is_copy(text, reminder, subject) for text in earlier) < MOST_COPIES:
                return reminder
    return None


def _is_copy(text: QueuedText, reminder: Reminder, subject: _Subject) -> bool:
    """Another date or link does not make other words. Bodies are compared too, as a list can be reordered."""
    quotes_the_same = all(words in text.body for words in subject.quoted.values() if words in reminder.body)
    same_body = text.body.replace(text.topic, "") == reminder.body.replace(reminder.topic, "")
    return same_body or (text.kind == reminder.kind and quotes_the_same)


def _kind(variant: str) -> str:
    return f"{variant} reminder"


def _list(text: QueuedText) -> str:
    return list_of(text.kind)
