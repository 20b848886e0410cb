"""Records each text's delivery status. Reports come in any order, so a final status stays final."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import sqlalchemy as sa

from app.access import audit
from app.db.prepared import Prepared
from app.logs import log
from app.messaging import holds, refusals, retries
from app.messaging.attempts import SendResult, read_reference
from app.messaging.gateways.contract import NO_REASON, Delivery, Failure, Refused, Report, TooLate
from app.messaging.models import HoldReason, Message, Status
from app.participants import choices
from app.participants.models import Participant
from app.participants.people import locking
from app.service import Tx

# These may concern one recipient alone, and so say nothing of whether the provider works.
INCONCLUSIVE = (Failure.SUSPECTED_FRAUD, Failure.UNFAMILIAR)
# The text certainly did not arrive, and may yet.
RETRIED = (Failure.TOO_FAST, Failure.UNAVAILABLE, Failure.ACCOUNT, *INCONCLUSIVE)
UNANSWERED = "unanswered"
_FIRST_LOOK_UP = timedelta(seconds=30)
_STATUS = {Delivery.ACCEPTED: Status.SENT, Delivery.DELIVERED: Status.DELIVERED}

# A row that has the provider's id already had a callback, which is newer than our answer.
_TAKEN = Prepared(
    sa.update(Message)
    .where(
        Message.id == sa.bindparam("message"),
        Message.attempts == sa.bindparam("attempt"),
        # Not IS NULL, or PostgreSQL might start from that index, which holds every queued text.
        sa.func.coalesce(Message.provider_id, "") == "",
    )
    .values(sent_at=sa.func.coalesce(Message.sent_at, sa.bindparam("now", type_=Message.sent_at.type)))
)
_OTHER = Message.__table__.alias()
_REPORTED = Prepared(
    sa.update(Message).where(
        Message.reference == sa.bindparam("text"),
        Message.attempts == sa.bindparam("attempt"),
        (Message.status == Status.SENDING) | (Message.status == Status.SENT),
        (Message.provider_id == sa.bindparam("theirs"))
        | (
            Message.provider_id.is_(None) & ~sa.exists().where(_OTHER.c.provider_id == sa.bindparam("theirs"))
        ),
    )
)


def lock_text(tx: Tx, condition: sa.ColumnElement[bool]) -> tuple[Message | None, Participant | None]:
    # The person first, as everywhere, or a stop and a report could deadlock.
    owner = sa.select(Message.participant_id).where(condition).scalar_subquery()
    person = tx.db.scalar(locking(Participant.id == owner))
    text = sa.select(Message).where(condition).with_for_update().execution_options(populate_existing=True)
    return tx.db.scalar(text), person


def was_accepted(answer: SendResult) -> bool:
    return isinstance(answer.result, Report) and answer.result.delivery is not Delivery.FAILED


def _good_news(report: Report) -> dict[str, object]:
    status = _STATUS[report.delivery]
    return {"provider_id": report.provider_id, "status": status, "reason": None, "failed_at": None}


def mark_accepted(tx: Tx, answers: Sequence[SendResult]) -> None:
    """Marks many texts as accepted by the provider, which is the usual result, in one statement."""
    rows = [
        {"message": answer.attempt.message_id, "attempt": answer.attempt.number, "now": tx.now}
        | _good_news(report)
        for answer in answers
        if isinstance(report := answer.result, Report)
    ]
    _TAKEN.run(tx.db, *rows)


def record_send_result(tx: Tx, answer: SendResult) -> None:
    """Records any result of a send. Recording it twice changes nothing."""
    attempt, result = answer.attempt, answer.result
    if isinstance(result, Report):
        record_report(tx, replace(result, reference=attempt.text.reference))
        return
    message, person = lock_text(tx, Message.id == attempt.message_id)
    if message is None or message.attempts != attempt.number:
        return
    if result is None and message.status == Status.SENDING:
        mark_unknown(tx, message)
    elif isinstance(result, Refused) and message.status in (Status.SENDING, Status.UNKNOWN):
        if isinstance(result, TooLate):
            message.status, message.not_before = Status.QUEUED, min(message.not_before, tx.now)
        else:
            _fail(tx, message, person, result.failure, result.code)
        message.sent_at = None


def mark_unknown(tx: Tx, message: Message) -> None:
    message.status, message.reason = Status.UNKNOWN, UNANSWERED
    message.not_before, message.empty_look_ups = tx.now + _FIRST_LOOK_UP, 0


def record_report(tx: Tx, report: Report) -> None:
    """Records a delivery report, from a callback or from the response to a send."""
    reference, number = read_reference(report.reference or "")
    if reference and report.delivery is not Delivery.FAILED:
        # A burst brings thousands of success reports, so one for the latest try takes one statement.
        which = {"text": reference, "attempt": number, "theirs": report.provider_id}
        if _REPORTED.run(tx.db, which | _good_news(report)):
            return
    message, person = lock_text(
        tx, Message.reference == reference if reference else Message.provider_id == report.provider_id
    )
    if message is None:
        return
    if message.is_erased and message.status in (Status.DELIVERED, Status.FAILED, Status.EXPIRED):
        return  # without the provider's id, a repeated report would look like news
    if reference and number != message.attempts:
        # An earlier try arrived after all, so no further one must be made.
        if report.delivery is Delivery.DELIVERED and message.status in (Status.QUEUED, Status.UNKNOWN):
            apply_report(tx, message, person, report)
    elif message.provider_id != report.provider_id or message.status == Status.SENT:
        apply_report(tx, message, person, report)
    elif report.delivery is Delivery.DELIVERED and message.status == Status.QUEUED:
        apply_report(tx, message, person, report)  # it arrived after all, so its retry must not go


def apply_report(tx: Tx, message: Message, person: Participant | None, report: Report) -> None:
    if message.provider_id != report.provider_id:
        _take_id_from_identical_text(tx, message, report.provider_id)
    message.provider_id, message.sent_at = report.provider_id, message.sent_at or tx.now
    message.reason = message.failed_at = None
    if report.delivery is Delivery.FAILED:
        log.warning("text not delivered", text=message.reference, failure=report.failure, code=report.code)
        _fail(tx, message, person, report.failure or Failure.OTHER, report.code)
    else:
        message.status = _STATUS[report.delivery]


def _take_id_from_identical_text(tx: Tx, message: Message, provider_id: str) -> None:
    """A look-up cannot tell two identical texts apart, but a report with our reference can."""
    if twin := tx.db.scalar(sa.select(Message).filter_by(provider_id=provider_id).with_for_update()):
        other_id, twin.provider_id, message.provider_id = message.provider_id, None, None
        tx.db.flush()
        twin.provider_id = other_id
        if other_id is None:
            twin.failed_at = None
            mark_unknown(tx, twin)


def _fail(tx: Tx, message: Message, person: Participant | None, failure: Failure, code: str) -> None:
    message.reason, message.provider_code = failure, code
    if failure in RETRIED:
        message.status, message.sent_at = Status.QUEUED, None
        message.not_before = tx.now + retries.back_off(tx, message)
        if failure is Failure.ACCOUNT:
            holds.hold(tx, HoldReason.ACCOUNT, code=code)
        elif failure is Failure.UNFAMILIAR:
            refusals.hold_if_repeated(tx, message)
        return
    message.status = Status.EXPIRED if failure is Failure.EXPIRED else Status.FAILED
    message.failed_at = tx.now
    if code == NO_REASON:
        refusals.hold_if_repeated(tx, message)
    if failure is Failure.OPTED_OUT and person and person.phone and person.phone == message.phone:
        # The refusal of a text from before the person started again is out of date.
        sent_at = message.sent_at or tx.now
        if (person.resumed_at or sent_at) <= sent_at:
            choices.stop(tx, person, by=audit.SYSTEM)
