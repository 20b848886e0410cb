"""This module works out where a goal stands in time. Its two dates are stored among its answers."""

from collections.abc import Mapping
from datetime import date, timedelta
from enum import StrEnum
from functools import lru_cache

from babel.dates import format_date

from app.intervention.components import Component
from app.intervention.goals.content import GoalsContent
from app.intervention.models import Note
from app.study.questionnaires import Item

GOAL = "goal"  # the kind of note
START, REVIEWED = "start_day", "reviewed_on"


class Stage(StrEnum):
    """Each value also names a list of reminders and a line of wording."""

    AHEAD = "ahead"
    TODAY = "today"
    UNDER_WAY = "under_way"
    REVIEW = "review"  # The goal has stood still.


def are_on(component: Component) -> bool:
    return component.content_as(GoalsContent).settings.review_after_days is not None


def last_day(component: Component) -> date:
    return component.tx.study.calendar.day(component.ends_at - timedelta(microseconds=1))


def date_field(component: Component, earliest: date | None = None) -> Item:
    """Takes a day on which the component runs. A goal may have begun before it was written down."""
    earliest = earliest or min(component.tx.study.calendar.day(component.starts_at), component.today)
    latest = max(last_day(component), component.today)
    return Item(type="date", label="", question={}, earliest=earliest, latest=latest)


def _stored(component: Component, goal: Note, name: str) -> date:
    """A goal from before the study had dates counts from the day that it was set."""
    stored = goal.answers.get(name)
    return date.fromisoformat(stored) if stored else component.tx.study.calendar.day(goal.created_at)


def start_of(component: Component, goal: Note) -> date:
    return _stored(component, goal, START)


def days_still(component: Component, goal: Note) -> int:
    """Counts from the start, or from when the participant last kept, changed or moved the goal."""
    return (component.today - max(start_of(component, goal), _stored(component, goal, REVIEWED))).days


def stage_of(component: Component, goal: Note) -> Stage:
    if (start := start_of(component, goal)) >= component.today:
        return Stage.TODAY if start == component.today else Stage.AHEAD
    limit = component.content_as(GoalsContent).settings.review_after_days
    return Stage.REVIEW if limit and days_still(component, goal) >= limit else Stage.UNDER_WAY


@lru_cache(maxsize=256)
def in_words(day: date, language: str) -> Mapping[str, str]:
    """Returns the values of the placeholders `date` and `weekday`."""
    patterns = {"date": "d MMMM", "weekday": "EEEE"}
    return {name: format_date(day, pattern, locale=language) for name, pattern in patterns.items()}
