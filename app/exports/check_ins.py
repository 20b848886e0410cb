"""The data set of the questions that programmes ask by text."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from app.db import Sensitivity
from app.exports import columns
from app.exports.cursors import stream
from app.exports.tables import Codes, Column, Dataset, Kind, Row
from app.intervention.programme.check_in_models import CheckIn
from app.intervention.programme.content import programme_of
from app.messaging.call_models import Call, CallStatus
from app.messaging.models import Message
from app.questionnaires.models import Answer, Response
from app.questionnaires.values import stored_value
from app.service import Tx
from app.study.study import Study

_REASONS: Codes = {"reply": "The reply met the rule call_if", "silence": "No reply came in time"}


def _asked(study: Study) -> list[str]:
    programmes = (programme_of(study, each.id) for each in study.protocol.programmes)
    return sorted({text.ask for programme in programmes for text in programme.texts if text.ask})


def _columns(study: Study) -> list[Column]:
    return [
        columns.PARTICIPANT_ID,
        Column("component", CheckIn.component, Kind.TEXT, "The programme"),
        Column("text_id", CheckIn.text_id, Kind.TEXT, "Id of the row that asked"),
        Column("item", CheckIn.item, Kind.TEXT, "Item id"),
        Column("asked_at", CheckIn.asked_at, Kind.TIME, "When the question was queued"),
        columns.TEXT_STATUS,
        Column("value", Answer.value, Kind.MIXED, "Code or number; missing if there was no answer"),
        columns.ANSWERED_AT,
        Column("call_reason", CheckIn.call_reason, Kind.TEXT, "Why a call was queued", _REASONS),
        Column("call_status", Call.status, Kind.TEXT, "Where that call stands", columns.words(CallStatus)),
        Column("call_attempts", Call.attempts, Kind.INTEGER, "Attempts made on that call"),
    ]


def _rows(tx: Tx) -> Iterator[Row]:
    chosen: list[Any] = [CheckIn.participant_id, CheckIn.component, CheckIn.text_id, CheckIn.item]
    chosen += [CheckIn.asked_at, Message.status.label("text_status"), Answer.value, Answer.answered_at]
    chosen += [CheckIn.call_reason, Call.status.label("call_status"), Call.attempts.label("call_attempts")]
    is_its = (Response.subject_id == CheckIn.participant_id) & (Response.form == CheckIn.component)
    is_current = (Answer.item == CheckIn.item) & Answer.superseded_at.is_(None)
    query = (
        sa.select(*chosen)
        .select_from(CheckIn)
        .outerjoin(Message, Message.id == CheckIn.message_id)
        .outerjoin(Response, is_its & (Response.occasion == CheckIn.occasion))
        .outerjoin(Answer, is_current & (Answer.response_id == Response.id))
        .outerjoin(Call, Call.id == CheckIn.call_id)
        .order_by(CheckIn.participant_id, CheckIn.id)
    )
    items = tx.study.questionnaires.items
    for record in stream(tx, query):
        is_shown = record.item in items and not items[record.item].is_identifying
        yield record._asdict() | {
            "value": stored_value(items[record.item], record.value) if is_shown else None
        }


CHECK_INS = Dataset(
    "check_ins",
    "a question that a programme asked by text",
    _columns,
    _rows,
    Sensitivity.UNBLINDING,
    is_offered=lambda tx: bool(_asked(tx.study)),
)
