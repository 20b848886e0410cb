"""The data set of the random draws that programmes make."""

from collections.abc import Iterator

import sqlalchemy as sa

from app.db import Sensitivity
from app.exports import columns
from app.exports.cursors import stream
from app.exports.tables import Codes, Column, Dataset, Kind, Row
from app.intervention.programme.models import Decision
from app.messaging.models import Message
from app.service import Tx
from app.study.study import Study

_UNAVAILABLE: Codes = {
    "paused": "The person had paused",
    "stopped": "The person had stopped or could not be contacted",
    "rule": "The text's rule did not hold, or no option's did",
    "late": "An outage made it too late to send",
}


def _columns(study: Study) -> list[Column]:
    return [
        columns.PARTICIPANT_ID,
        Column("decided_at", Decision.decided_at, Kind.TIME, "When the draw was made"),
        Column("option", Decision.option, Kind.TEXT, "Id of the option drawn; missing if none suited"),
        Column("probability", Decision.probability, Kind.DECIMAL, "Probability of the option drawn"),
        Column(
            "text_probability", Decision.text_probability, Kind.DECIMAL, "Probability of drawing any text"
        ),
        Column("available", Decision.unavailable, Kind.INTEGER, "Whether a text could go", columns.YES_NO),
        Column("unavailable", Decision.unavailable, Kind.TEXT, "Why no text could go", _UNAVAILABLE),
        Column("component", Decision.component, Kind.TEXT, "The programme"),
        Column("text_id", Decision.text_id, Kind.TEXT, "Id of the row that drew"),
        Column("bank", Decision.bank, Kind.TEXT, "The bank drawn from"),
        Column("day", Decision.day, Kind.INTEGER, "Day from the component's start or the personal date"),
        Column("planned_for", Decision.planned_for, Kind.TIME, "The decision point"),
        columns.TEXT_STATUS,
        Column("sent_at", Message.sent_at, Kind.TIME, "When the text was sent"),
    ]


def _rows(tx: Tx) -> Iterator[Row]:
    query = (
        sa.select(Decision, Message.status.label("text_status"), Message.sent_at)
        .outerjoin(Message, Message.id == Decision.message_id)
        .where(Decision.method != "listed")  # taking the next in a list is no randomisation
        .order_by(Decision.participant_id, Decision.id)
    )
    for record in stream(tx, query):
        yield record._asdict() | {"available": int(record.unavailable is None)}


DECISIONS = Dataset(
    "decisions",
    "a random draw of a text",
    _columns,
    _rows,
    Sensitivity.UNBLINDING,
    is_offered=lambda tx: bool(tx.study.protocol.programmes),
)
