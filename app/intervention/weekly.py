"""This module sends the welcome, and the toolbox link when it opens, each week and on request."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache

from app.intervention import closing, period
from app.link_purpose import Purpose
from app.messaging import outbox
from app.messaging.models import Category
from app.participants.models import Participant
from app.randomisation.blocks import Allocation
from app.schedule import tasks
from app.schedule.tasks import BatchHandler, Handler, Task
from app.service import Tx
from app.study.fields import Text
from app.study.messages import weekly_key, weekly_number
from app.study.study import Study
from app.text import LINK_SLOT

_WEEKLY, _OPENING = "weekly text", "open toolbox"
_WITHOUT_LINK = "welcome_without_link"


def has_toolbox_now(tx: Tx, person: Participant) -> bool:
    arm = tx.db.get_one(Allocation, person.id).arm
    return period.has_toolbox_by(tx.study, person, arm, tx.now)


def welcome(tx: Tx, person: Participant) -> None:
    study, arm = tx.study, tx.db.get_one(Allocation, person.id).arm
    # Blinded staff see this text's kind, category and delivery status, so those are the same in every arm.
    until = period.closes_in_every_arm_by(study, person)
    if has_toolbox_now(tx, person):
        outbox.send_message(tx, person, "welcome", once="", link=Purpose.TOOLBOX, expires_at=until)
    else:
        body = study.fill(study.messages.get(_WITHOUT_LINK) or study.words["arms.welcome"], person.language)
        outbox.enqueue(tx, person, body, kind="welcome", category=Category.REPLY, once="", expires_at=until)
        if study.protocol.has_toolbox(arm):
            tasks.plan(tx, person, _OPENING, period.of_toolbox(study, person).starts_at)
    if study.design.arm(arm).weekly_link and (at := period.week_begins(study, person, 1)) < _sent_until(
        study, person
    ):
        tasks.plan(tx, person, _WEEKLY, at)
    if study.protocol.has_toolbox(arm):
        closing.plan(tx, person)


def _announce_toolbox(tx: Tx, person: Participant, task: Task) -> None:
    if tx.now < (until := period.of_toolbox(tx.study, person).ends_at):
        outbox.send_message(
            tx, person, "toolbox_link", Category.SUPPORT, once="", link=Purpose.TOOLBOX, expires_at=until
        )


def send_toolbox_link(tx: Tx, person: Participant) -> None:
    outbox.send_message(tx, person, "toolbox_link", link=Purpose.TOOLBOX)


def _sent_until(study: Study, person: Participant) -> datetime:
    """The closing text replaces a weekly text on its day or later."""
    return closing.last_day_begins(study, person) or period.of_toolbox(study, person).ends_at


@lru_cache(maxsize=8)
def _wordings(study: Study) -> list[Text]:
    count = sum(weekly_number(key) is not None for key in study.messages)
    return [study.messages[weekly_key(number + 1)] for number in range(count)]


def _send_weekly(tx: Tx, people: Sequence[Participant]) -> None:
    study, texts, next_times = tx.study, [], []
    lifetime = timedelta(hours=study.protocol.intervention.weekly_stale_after_hours)
    for person in people:
        # The week comes from the clock, not the task, so that weeks missed in an outage are passed over.
        week = period.week_number(study, person, tx.now)
        begins, until = period.week_begins(study, person, week), _sent_until(study, person)
        stale_at = min(begins + lifetime, period.of_toolbox(study, person).ends_at)
        if week and tx.now < stale_at and begins < until:
            wording = _wordings(study)[(week - 1) % len(_wordings(study))]
            about = outbox.About(
                kind="weekly",
                category=Category.SUPPORT,
                once=str(week),
                link=Purpose.TOOLBOX,
                expires_at=stale_at,
            )
            texts.append((person, study.fill(wording, person.language, link=LINK_SLOT), about))
        if (at := period.week_begins(study, person, week + 1)) < until:
            next_times.append((person, at))
        else:  # an amendment may have added the closing text
            closing.plan(tx, person)
    outbox.enqueue_all(tx, texts)
    tasks.plan_all(tx, _WEEKLY, next_times)


HANDLERS: dict[str, Handler] = {
    _WEEKLY: BatchHandler(_send_weekly),
    _OPENING: _announce_toolbox,
    **closing.HANDLERS,
}
