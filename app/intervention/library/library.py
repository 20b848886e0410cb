"""This module stores a participant's choice of pages and topics, and sends texts on those topics."""

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from app.db import row_with
from app.intervention import engagement
from app.intervention.components import Component, component_named
from app.intervention.library import weekday_texts
from app.intervention.library.content import (
    LibraryContent,
    LibraryPage,
    LibraryText,
    library_texts,
    library_topics,
)
from app.intervention.library.models import LibraryChoices
from app.intervention.recurrence import Occurrence, Recurrence
from app.messaging import component_texts, outbox
from app.messaging.models import Category
from app.participants.models import Participant
from app.schedule.tasks import Handler, Task
from app.service import Tx
from app.study.content import GENERAL
from app.study.explainers import Explainer

_TEXT = "library text"
_LEAST_APART = timedelta(minutes=30)


def choices_of(component: Component) -> LibraryChoices:
    """Returns an empty, unsaved row if the participant has chosen nothing yet."""
    key = {"participant_id": component.person.id, "component": component.id}
    return row_with(component.tx.db, LibraryChoices, **key) or LibraryChoices(
        **key, topics=[], saved_pages=[]
    )


def texts_of(component: Component) -> Sequence[LibraryText]:
    return library_texts(component.tx.study, component.id)


def pages_of(component: Component) -> list[LibraryPage]:
    """Returns the pages that fit the person, those on their own behaviours first."""
    return component.relevance.own_first(component.content_as(LibraryContent).pages)


def explainers_of(component: Component) -> list[Explainer]:
    return component.relevance.own_first(component.tx.study.toolbox.explainers.get(component.id, ()))


def topics_offered(component: Component) -> list[str]:
    """Returns the person's behaviours that have texts, their own first, or else the general topic."""
    written = library_topics(component.tx.study, component.id)
    behaviours = [b.id for b in component.behaviours if b.id in written]
    return behaviours or sorted(written & {GENERAL})


def has_open_offer(component: Component) -> bool:
    """Whether to put the offer of texts first, which is from the first visit until the person answers it."""
    tx, settings = component.tx, component.content_as(LibraryContent).settings
    if not tx.study.protocol.intervention.tailored or settings.texts != "opt_in":
        return False
    if choices_of(component).topics or not topics_offered(component):
        return False
    history = engagement.history(tx, component.person, component=component.id)
    return not any(each.action in ("subscribed", "declined") for each in history)


def decline_offer(component: Component) -> None:
    if has_open_offer(component):
        component.record("declined")


def begin(component: Component) -> None:
    if component.content_as(LibraryContent).settings.texts == "automatic":
        _set_topics(component, topics_offered(component))


def subscribe(component: Component, topics: Collection[str]) -> None:
    """Replaces the person's choice of topics. With none, the texts end."""
    chosen = [topic for topic in topics_offered(component) if topic in topics]
    if chosen != choices_of(component).topics:
        _set_topics(component, chosen)
        component.record("subscribed" if chosen else "unsubscribed", " ".join(chosen))


def _set_topics(component: Component, topics: list[str]) -> None:
    before = set(weekly_topics(component))
    component.tx.db.add(row := choices_of(component))
    row.topics = topics
    rotation = weekly_topics(component)
    for dropped in before - set(rotation):
        outbox.cancel(component.tx, component.person, f"{component.id}/{dropped}")
    waiting = weekday_texts.waiting(component)
    for text in texts_of(component):
        if text.id in waiting and text.behaviour not in rotation:
            weekday_texts.cancel(component, text)
    _recurrence(component, rotation).restart()


def save_page(component: Component, page_id: str, *, saved: bool = True) -> None:
    row = choices_of(component)
    if saved != (page_id in row.saved_pages):
        component.tx.db.add(row)
        row.saved_pages = sorted(set(row.saved_pages) ^ {page_id})
        component.record("saved" if saved else "unsaved", page_id)


def weekly_topics(component: Component) -> list[str]:
    """Returns the topic of each of a week's texts, in rotation, before the weekly cap is applied."""
    settings, chosen = component.content_as(LibraryContent).settings, choices_of(component).topics
    shares = settings.shares(chosen)
    if chosen and GENERAL in library_topics(component.tx.study, component.id):
        shares |= settings.shares([GENERAL])
    turns = range(max(shares.values(), default=0))
    return [topic for turn in turns for topic, share in shares.items() if turn < share]


def _recurrence(component: Component, rotation: list[str]) -> Recurrence:
    settings = component.content_as(LibraryContent).settings
    grid = [(weekday, wall_time) for weekday in range(7) for wall_time in sorted(settings.times)]
    count = min(len(rotation), settings.most_a_week)
    spread = [grid[number * len(grid) // count] for number in range(count)]
    return Recurrence(component, _TEXT, component.id, spread, settings.stale_after_hours)


def _send(tx: Tx, person: Participant, task: Task) -> None:
    component = component_named(tx, person, task.about)
    rotation, waiting = weekly_topics(component), weekday_texts.waiting(component)
    # A text that waits for its weekday keeps its place under the cap.
    room = max(component.content_as(LibraryContent).settings.weekly_cap - len(waiting), 1)
    if not (occurrence := _recurrence(component, rotation).due_within_cap(room)):
        return
    for text, tries in _still_to_send(component, [rotation[occurrence.count % len(rotation)]]):
        if text.id in waiting:
            continue
        if weekday_texts.suits_today(component, text):
            _queue(component, text, tries, occurrence)
            return
        chances = weekday_texts.chances(component, text)
        if any(chances.occurrences(tx.now)):
            chances.plan_next()
            return


def _send_on_its_weekday(tx: Tx, person: Participant, task: Task) -> None:
    factor_id, _, text_id = task.about.partition("/")
    component = component_named(tx, person, factor_id)
    wanted = _still_to_send(component, weekly_topics(component))
    text, tries = next(((text, tries) for text, tries in wanted if text.id == text_id), (None, 0))
    if text is None:
        return
    chances = weekday_texts.chances(component, text)
    just_texted = component_texts.send_times(tx, person, component.id, tx.now - _LEAST_APART)
    if just_texted or not weekday_texts.suits_today(component, text):
        chances.plan_next()
    elif occurrence := chances.due_within_cap(component.content_as(LibraryContent).settings.weekly_cap):
        weekday_texts.cancel(component, text)
        _queue(component, text, tries, occurrence)


def _still_to_send(component: Component, topics: Collection[str]) -> Iterator[tuple[LibraryText, int]]:
    """Yields the fitting texts that the participant has not had, with how often each was dropped."""
    used, dropped = component_texts.kinds_used_and_dropped(component.tx, component.person, component.id)
    for text in texts_of(component):
        if text.behaviour in topics and _kind(text) not in used and component.relevance.fits(text):
            yield text, dropped.count(_kind(text))


def _kind(text: LibraryText) -> str:
    return f"library {text.id}"


def _queue(component: Component, text: LibraryText, tries: int, occurrence: Occurrence) -> None:
    tx, person = component.tx, component.person
    outbox.enqueue(
        tx,
        person,
        tx.study.fill(text.text, person.language),
        kind=_kind(text),
        category=Category.SUPPORT,
        once=f"{component.id}/{tries}",
        expires_at=weekday_texts.expiry(component, text, occurrence.stale_at),
        topic=f"{component.id}/{text.behaviour}",
        component=component.id,
    )


HANDLERS: dict[str, Handler] = {_TEXT: _send, weekday_texts.TASK: _send_on_its_weekday}
