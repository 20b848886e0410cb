"""This module records what participants open and do. It stores page and action names, never their words."""

from datetime import timedelta

import sqlalchemy as sa

from app.db import insert_rows, rows_with
from app.db.prepared import Prepared
from app.intervention.models import Engagement
from app.participants.models import Participant
from app.service import Tx

TOOLBOX = "toolbox"  # stands for the component on the pages that everyone has
VIEWED = "viewed"
_SAME_VIEW = timedelta(minutes=1)
# Of the Participant of the enclosing query. With a bare max(id), a planner could walk everyone's rows.
LAST_IN_A_COMPONENT = (
    sa.select(sa.func.max(Engagement.id + 0))
    .where(Engagement.participant_id == Participant.id, Engagement.component != TOOLBOX)
    .scalar_subquery()
)
_PAGES_VIEWED = Prepared(
    sa.select(Engagement.page).filter_by(
        participant_id=sa.bindparam("person"), action=VIEWED, component=sa.bindparam("of")
    )
)


def record(tx: Tx, person: Participant, component: str, action: str, page: str = "") -> None:
    if not tx.is_frozen:
        row = {"participant_id": person.id, "component": component, "action": action, "page": page}
        insert_rows(tx.db, Engagement, [row | {"at": tx.now}])


def record_once(
    tx: Tx, person: Participant, component: str, action: str, page: str, within: timedelta = _SAME_VIEW
) -> None:
    """Ignores a repeat within the given time, such as a reload or a second tap."""
    recent = (
        sa.select(Engagement.id)
        .filter_by(participant_id=person.id, action=action, component=component, page=page)
        .where(Engagement.at > tx.now - within)
    )
    if tx.db.scalar(recent.limit(1)) is None:
        record(tx, person, component, action, page)


def pages_viewed(tx: Tx, person: Participant, component: str) -> set[str]:
    return set(_PAGES_VIEWED.column(tx.db, person=person.id, of=component))


def history(tx: Tx, person: Participant, **equal: str) -> list[Engagement]:
    return rows_with(tx.db, Engagement, "id", participant_id=person.id, **equal)
