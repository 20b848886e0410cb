"""Removes everything that identifies a person from a trial that has ended."""

import sqlalchemy as sa

from app.access import audit
from app.access.actions import Action
from app.access.audit import AuditEntry
from app.coordination import data_lock
from app.coordination.group_text_models import GroupText
from app.db import Base
from app.messaging.erasure import erase_content
from app.messaging.models import InboundText, Message
from app.participants.models import Participant
from app.participants.people import locking
from app.privacy.retention import remove_personal_data_of
from app.question_order import visitors
from app.service import Tx


def has_begun(tx: Tx) -> bool:
    return bool(tx.db.scalar(sa.select(sa.exists().where(AuditEntry.action == Action.CLOSED_OUT))))


def begin(tx: Tx) -> None:
    """Records the close-out, once. The lock is what keeps a closed trial from signing anyone up."""
    if not tx.is_locked:  # restored from a backup that is older than the lock
        data_lock.lock_data(tx, by=audit.SYSTEM)
    if not has_begun(tx):
        audit.record(tx, audit.COMMAND_LINE, Action.CLOSED_OUT)


def remove_from_participants(tx: Tx, *, at_most: int | None = None) -> int:
    remaining = locking(Participant.expired_at.is_(None)).order_by(Participant.id).limit(at_most)
    people = tx.db.scalars(remaining).all()
    for person in people:
        remove_personal_data_of(tx, person)
    return len(people)


def remove_personal_data(tx: Tx) -> None:
    """The whole removal, or whatever is left of it. It writes no archive."""
    begin(tx)
    remove_from_participants(tx)
    is_open_case = InboundText.urgent & InboundText.done_at.is_(None)
    erase_content(tx, Message.phone.is_not(None), InboundText.sender.is_not(None) & ~is_open_case)
    visitors.remove_personal_data(tx)
    # Some of what staff wrote is about no one participant, and may still name someone.
    for table in Base.metadata.sorted_tables:
        if emptied := {column.name: "" for column in table.columns if column.info.get("is_staff_text")}:
            tx.db.execute(sa.update(table).values(emptied))
    for text in tx.db.scalars(sa.select(GroupText)).all():
        text.wording, text.fingerprint = dict.fromkeys(text.wording, ""), None
