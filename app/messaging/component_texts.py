"""These queries tell the intervention about the texts that one component has for one participant."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app.db.prepared import Prepared
from app.messaging.models import HANDED_OVER, PENDING, Message, Status
from app.participants.models import Participant
from app.service import Tx


class QueuedText(NamedTuple):
    id: int
    topic: str
    kind: str
    body: str
    created_at: datetime


WITH_ANSWER = "/with_answer"  # ends the kind of a text that holds an answer, whose body is never exported
_THEIRS = (Message.participant_id == sa.bindparam("person"), Message.component == sa.bindparam("of"))
_WAITING = Message.status.in_(PENDING)
_RECENT = Message.status.in_(HANDED_OVER) & (Message.sent_at > sa.bindparam("since"))
_SEND_TIMES = Prepared(sa.select(Message.sent_at, _WAITING).where(*_THEIRS, _WAITING | _RECENT))
_LATEST = Prepared(
    sa.select(Message.topic, Message.kind, sa.func.max(Message.id))
    .where(*_THEIRS)
    .group_by(Message.topic, Message.kind)
)
_ALL = Prepared(
    sa.select(*(getattr(Message, name) for name in QueuedText._fields)).where(*_THEIRS).order_by(Message.id)
)
_KINDS = Prepared(
    sa.select(
        Message.kind, sa.cast(Message.status.in_((Status.SUPPRESSED, Status.EXPIRED)), sa.Integer)
    ).where(*_THEIRS)
)


def sent(tx: Tx, person: Participant, component: str) -> list[Message]:
    """Returns the texts that were handed to the provider, newest first."""
    query = sa.select(Message).where(*_THEIRS, Message.status.in_(HANDED_OVER))
    return list(tx.db.scalars(query.order_by(Message.id.desc()), {"person": person.id, "of": component}))


def ever_queued(tx: Tx, person: Participant, component: str) -> list[QueuedText]:
    """Returns every text, whatever became of it, oldest first."""
    return _ALL.rows(tx.db, person=person.id, of=component)


def send_times(tx: Tx, person: Participant, component: str, since: datetime) -> list[datetime]:
    """Returns when texts were sent, oldest first. A text that is still waiting counts as sent now."""
    rows = _SEND_TIMES.rows(tx.db, person=person.id, of=component, since=since)
    return sorted(tx.now if is_waiting or at is None else at for at, is_waiting in rows)


def latest_ids(tx: Tx, person: Participant, component: str) -> dict[tuple[str | None, str], int]:
    """Returns the id of the newest text of each topic and kind."""
    rows = _LATEST.rows(tx.db, person=person.id, of=component)
    return {(topic, kind): message_id for topic, kind, message_id in rows}


def newest_id(tx: Tx, person: Participant, topic: str) -> int | None:
    return tx.db.scalar(sa.select(sa.func.max(Message.id)).filter_by(participant_id=person.id, topic=topic))


def kinds_used_and_dropped(tx: Tx, person: Participant, component: str) -> tuple[set[str], list[str]]:
    """Returns the kinds that were sent or are waiting, and the kind of each text that was dropped unsent."""
    rows = _KINDS.rows(tx.db, person=person.id, of=component)
    used = {kind for kind, was_dropped in rows if not was_dropped}
    return used, [kind for kind, was_dropped in rows if was_dropped]
