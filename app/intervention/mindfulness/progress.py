"""This module suggests the next exercise and sums up a participant's practice."""

from collections import Counter

from app.intervention import progress
from app.intervention.components import Component
from app.intervention.mindfulness.content import Exercise, MindfulnessContent
from app.intervention.mindfulness.mindfulness import practice_of
from app.intervention.tool import UpNext
from app.study.content import GENERAL

_SHORTEST = 3  # This many take turns, so that a beginner is not asked for the longest.


def _suitable(component: Component) -> list[Exercise]:
    fitting = component.fitting(component.content_as(MindfulnessContent).exercises)
    topics = {GENERAL, *component.own_behaviours}
    return [each for each in fitting if each.behaviour in topics] or fitting


def up_next(component: Component) -> UpNext | None:
    """Suggests a short untried exercise while there is one, and never what was just practised."""
    if not (exercises := component.relevance.remembered(component.id, lambda: _suitable(component))):
        return None
    practised = [each.exercise.id for each in practice_of(component)]
    untried = sorted((each for each in exercises if each.id not in practised), key=lambda each: each.seconds)
    turns = progress.in_turn(component, untried[:_SHORTEST] or exercises)
    exercise = next((each for each in turns if each.id not in practised[-1:]), turns[0])
    line = component.word(
        "mindfulness.next_again" if exercise.id in practised else "mindfulness.next_new",
        title=component.tx.study.fill(exercise.title, component.person.language),
        minutes=exercise.minutes,
    )
    return UpNext(line, f"exercise/{exercise.id}", exercise.behaviour)


def summary(component: Component) -> list[str]:
    if not (practice := practice_of(component)):
        return []
    minutes = sum(each.exercise.minutes for each in practice)
    lines = [progress.counted(component, "mindfulness.summary", len(practice), minutes=minutes)]
    titles = Counter(
        component.tx.study.fill(each.exercise.title, component.person.language) for each in practice
    )
    (title, most), *others = titles.most_common(2)
    if most > 1 and all(most > times for _, times in others):
        lines.append(component.word("mindfulness.summary_favourite", title=title))
    return lines
