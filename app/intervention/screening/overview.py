"""This module says what is new in a participant's feedback, and sums up their weeks."""

from babel.dates import format_date
from babel.numbers import format_decimal

from app.intervention import period
from app.intervention.components import Component
from app.intervention.screening import screening
from app.intervention.screening.cards import Card, cards
from app.intervention.tool import UpNext


def up_next(component: Component) -> UpNext | None:
    study, language, week = component.tx.study, component.person.language, screening.week_of(component)
    if week and not screening.sheet(component).is_complete:
        # Someone who has skipped the week is not pressed again.
        return UpNext(component.word("screening.next.open"), "questions", is_due=screening.is_due(component))
    if not week:
        first = study.calendar.day(period.week_begins(study, component.person, 1))
        return UpNext(
            component.word("screening.next.first", day=format_date(first, "d MMMM", locale=language))
        )
    for card in component.relevance.remembered((component.id, week), lambda: cards(component)):
        behaviour = card.measure.behaviour
        if card.relapse or card.is_serious:  # Others may see the home page, so it says no more than this.
            return UpNext(component.word("screening.next.support"), behaviour=behaviour, is_due=True)
        if card.milestone:
            return UpNext(study.fill(card.milestone.title, language), behaviour=behaviour)
        if card.measure.streak and card.weeks_in_a_row > 1:
            line = study.fill(card.measure.streak, language, weeks=card.weeks_in_a_row)
            return UpNext(line, behaviour=behaviour)
    return UpNext(component.word("screening.next.ready", week=week))


def summary(component: Component) -> list[str]:
    found = cards(component)
    if not (weeks := {week for card in found for week in card.feedback.by_week if week}):
        return []
    lines = [
        component.word(f"screening.summary.{'one_week' if len(weeks) == 1 else 'weeks'}", count=len(weeks))
    ]
    for card in found:
        if card.previous and not card.never_had:
            lines.append(_from_first_to_last(component, card))
    return lines


def _from_first_to_last(component: Component, card: Card) -> str:
    study, language, measure = component.tx.study, component.person.language, card.measure
    first, *_, last = (
        format_decimal(value, "#,##0.#", locale=language) for value in card.feedback.by_week.values()
    )
    title, unit = study.fill(measure.title, language), study.fill(measure.unit, language)
    line = component.word("screening.summary.change", title=title, first=first, last=last, unit=unit)
    if measure.streak and card.longest_streak > 1:
        line += " " + component.word("screening.longest", weeks=card.longest_streak)
    return line
