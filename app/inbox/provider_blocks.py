"""Twilio keeps its own list of those who texted STOP, and only its own restart words take them off it."""

import sqlalchemy as sa

from app.db.prepared import Prepared
from app.messaging import queries
from app.messaging.models import InboundText
from app.participants.models import Participant
from app.service import Tx

_RESTART_WORDS = ("START", "YES", "UNSTOP")
_LATEST_WAS_STOP = Prepared(
    sa.select(InboundText.opt_out)
    .where(InboundText.sender == sa.bindparam("sender"))
    .where(InboundText.opt_out | sa.func.upper(InboundText.body).in_(_RESTART_WORDS))
    .order_by(InboundText.written_at.desc())
    .limit(1)
)


def is_blocked_by_provider(tx: Tx, text: InboundText, person: Participant | None) -> bool:
    """Whether the provider will refuse our reply to this text."""
    if (person and not person.stopped_at) or text.body.upper() in _RESTART_WORDS:
        return False
    if _LATEST_WAS_STOP.value(tx.db, sender=text.sender):
        return True
    return person is not None and queries.was_refused_as_opted_out(tx, person)
