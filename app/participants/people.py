"""Finding a person, and locking them for a change."""

import sqlalchemy as sa

from app.db import row_with
from app.db.prepared import Prepared
from app.errors import NotFound
from app.participants.models import Participant
from app.service import Tx


def locking(*conditions: sa.ColumnElement[bool], skip_locked: bool = False) -> sa.Select[Participant]:
    # FOR NO KEY UPDATE: rows that merely refer to the person can still be inserted meanwhile.
    return (
        sa.select(Participant)
        .where(*conditions)
        .with_for_update(key_share=True, of=Participant, skip_locked=skip_locked)
        .execution_options(populate_existing=True)
    )


_BY_ID = Prepared(locking(Participant.id == sa.bindparam("id")))
_BY_PHONE = Prepared(locking(Participant.phone == sa.bindparam("phone")))


def lock_person(tx: Tx, participant_id: str) -> Participant:
    person: Participant | None = _BY_ID.value(tx.db, id=participant_id)
    if person is None:
        raise NotFound("There is no such participant.")
    return person


def lock_by_phone(tx: Tx, phone: str) -> Participant | None:
    person: Participant | None = _BY_PHONE.value(tx.db, phone=phone)
    return person


def find_by_phone(tx: Tx, phone: str) -> Participant | None:
    return row_with(tx.db, Participant, phone=phone)


def count_randomised(tx: Tx) -> int:
    return tx.db.scalar(sa.select(sa.func.count(Participant.randomised_at))) or 0
