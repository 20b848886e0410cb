"""Claims queued texts for sending, after a final check that each may be sent."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

import sqlalchemy as sa

from app.clock import real_now
from app.db.lists import among
from app.db.prepared import Prepared
from app.messaging import freeze, holds, stop_check
from app.messaging.attempts import Attempt, attempt_reference
from app.messaging.gateways.contract import Failure, Outgoing
from app.messaging.health import OUTSIDE_COUNTRIES
from app.messaging.models import (
    HAS_CLAIMED,
    PRIORITY,
    REPLY_IS_DIRECT,
    UNBLINDING_CATEGORIES,
    Category,
    HoldReason,
    InboundText,
    Message,
    Outcome,
    Status,
)
from app.messaging.queue_heads import heads
from app.messaging.rate_limit import LEAVE_WITHIN, RateLimit
from app.participants import links
from app.participants.links import PersonalLink
from app.participants.models import Participant, Stage
from app.participants.numbers import personal_number
from app.service import Tx
from app.settings import Settings
from app.study.sms_encoding import segments
from app.text import LINK_SLOT

_SAFETY_VALID_FOR = timedelta(hours=10)
_WAIT_FOR_HANDLING = timedelta(seconds=5)
# Seconds before its turn that a text is claimed. A stop, or a reply, after that is too late to go first.
AHEAD = 0.1
_PAGE_OF_UNSENDABLE = 200

_EARLIEST = Prepared(sa.select(*heads(Message.status == sa.bindparam("status"))))
_IS_SAFETY = Message.priority == PRIORITY[Category.SAFETY]
_EARLIEST_SAFETY = sa.select(sa.func.min(Message.not_before)).where(
    Message.status == Status.QUEUED, _IS_SAFETY
)
_UNHANDLED = Prepared(
    sa.select(InboundText.sender).where(
        InboundText.outcome == Outcome.PENDING, InboundText.received_at > sa.bindparam("since")
    )
)
# Its statistics are from before the burst, so PostgreSQL would expect a few texts and sort the whole queue.
# A sort that it cannot avoid then looks costly enough to be compiled.
_IN_INDEX_ORDER = Prepared(
    sa.select(*(sa.func.set_config(name, "off", sa.true()) for name in ("enable_sort", "jit")))
)
_MARK = Prepared(
    sa.update(Message)
    .where(Message.id == sa.bindparam("message"))
    .values(status=Status.SENDING, provider_id=None, provider_code=None, reason=None, empty_look_ups=0)
)


@cache
def _due(*, is_probe: bool, is_held: bool) -> Prepared:
    query = (
        sa.select(Message, Participant)
        .outerjoin(Participant, Participant.id == Message.participant_id)
        .where(Message.status == Status.QUEUED, Message.not_before <= sa.bindparam("now"))
        .where(_IS_SAFETY if is_held else stop_check.MAY_LEAVE)
        .where(Message.participant_id.is_(None) | ~among(Message.participant_id, "busy"))
        .limit(sa.bindparam("limit"))
        .with_for_update(skip_locked=True, of=Message)
        .execution_options(populate_existing=True)
    )
    if is_probe:  # a text that the provider keeps refusing must not be the only one ever tried
        return Prepared(query.order_by(Message.attempts, Message.priority, Message.id))
    return Prepared(query.order_by(Message.priority, Message.not_before, Message.id))


@dataclass
class Claim:
    attempts: list[Attempt] = field(default_factory=list)
    set_aside: int = 0  # suppressed, expired or put off
    next_turn: float | None = None  # if the rate limit ended the claim


def link_in(message: Message) -> PersonalLink | None:
    if not (message.link_purpose and message.participant_id and message.link_salt):
        return None
    return PersonalLink(message.participant_id, message.link_salt, message.link_purpose, message.link_wave)


def full_body(message: Message, settings: Settings) -> str:
    """A claimed text as it is sent, with its working link."""
    return _with_link(message.body, link_in(message), settings)


def _with_link(body: str, link: PersonalLink | None, settings: Settings) -> str:
    return body.replace(LINK_SLOT, settings.public_url + link.path(settings)) if link else body


def earliest(tx: Tx, status: Status) -> datetime | None:
    """The first `not_before` among texts of this status."""
    return min(filter(None, _EARLIEST.rows(tx.db, status=status)[0]), default=None)


def next_sending(tx: Tx) -> datetime | None:
    """Returns when there is next a text to try, given the holds."""
    if (first := earliest(tx, Status.QUEUED)) is None:
        return None
    if (chance := holds.next_try_at(tx, holds.current(tx))) is None:
        return None
    return min(max(first, chance), next_safety_text(tx) or max(first, chance)) if chance > tx.now else first


def next_safety_text(tx: Tx) -> datetime | None:
    """Returns when the next safety text is due. Safety texts bypass every hold that lifts by itself."""
    return tx.db.scalar(_EARLIEST_SAFETY)


def claim(tx: Tx, budget: RateLimit, room: int, *, is_limited: bool, waits_for_stops: bool = False) -> Claim:
    """Marks up to `room` texts as being sent."""
    claimed, held = Claim(), holds.current(tx)
    if (chance := holds.next_try_at(tx, held)) is None:
        return claimed
    is_held = chance > tx.now  # for all but safety texts
    if not is_held and any(hold.reason == HoldReason.DAILY_CAP for hold in held):
        holds.release(tx, HoldReason.DAILY_CAP)
    is_probe = any(hold.reason in holds.PROBED for hold in held)
    room = 1 if is_probe else room
    # One text at a time to each person, so that theirs arrive in order.
    busy = budget.people_being_texted
    query = _due(is_probe=is_probe, is_held=is_held)
    values = {"busy": list(busy), **stop_check.cleared(tx, waits_for_stops=waits_for_stops)}
    # Whoever has sent a text that is not yet handled may have said stop.
    unheard = set(_UNHANDLED.column(tx.db, since=tx.now - stop_check.LONGEST_WAIT))
    # The setting lasts until the commit, and a simulation's transaction goes on to other work.
    if is_limited and tx.db.get_bind().dialect.name == "postgresql":
        _IN_INDEX_ORDER.rows(tx.db)
    personal = []
    for limit in (room, _PAGE_OF_UNSENDABLE):
        rows, marks = query.rows(tx.db, limit=limit, **values), []
        for message, person in rows:
            if (closes := _check_before_sending(tx, message, person, unheard)) is None:
                claimed.set_aside += 1
                continue
            if message.participant_id in busy:
                continue
            link = None
            if person and message.link_purpose:
                link = PersonalLink(person.id, person.link_salt, message.link_purpose, message.link_wave)
            body = _with_link(message.body, link, tx.settings)
            size = segments(body)
            if message.category != Category.SAFETY and not budget.can_pay_for(size):
                holds.hold(tx, HoldReason.DAILY_CAP)
                break
            turn = budget.turn_for(size) if is_limited else budget.now
            if turn > budget.now + AHEAD:
                claimed.next_turn = turn
                break
            marks.append(mark := _mark(tx, message, person, size))
            reference = attempt_reference(message.reference, mark["attempts"])
            leave_by = datetime.fromtimestamp(turn + LEAVE_WITHIN, UTC)
            text = Outgoing(
                reference, mark["phone"], body, closes - tx.now, leave_by, _is_trusted(message, person)
            )
            budget.pay(size)
            if is_limited:
                budget.take(text.reference, size, turn, message.participant_id)
                busy |= {person.id} if person else set()
            personal += [link] if link else []
            claimed.attempts.append(Attempt(message.id, mark["attempts"], text, size, turn, is_probe))
            if len(claimed.attempts) == room:
                break
        if _MARK.run(tx.db, *marks):
            tx.db.info[HAS_CLAIMED] = True
        if claimed.set_aside < limit:  # otherwise the queue is being cleared, which can go in large steps
            break
    if is_probe and claimed.attempts and not is_held:
        holds.postpone_next_probe(tx)
    links.activate(tx, personal)
    return claimed


def _mark(tx: Tx, message: Message, person: Participant | None, size: int) -> dict[str, Any]:
    recipient = person or message
    return {
        "message": message.id,
        "phone": recipient.phone,
        "link_salt": recipient.link_salt,
        "sent_at": tx.now,
        "claimed_at": real_now(),
        "segments": size,
        "attempts": message.attempts + 1,
    }


def _is_trusted(message: Message, person: Participant | None) -> bool:
    """Anyone can make us answer a code, but it takes a person to consent."""
    return message.category == Category.SAFETY or bool(person and person.stage != Stage.SIGNED_UP)


def _check_before_sending(
    tx: Tx, message: Message, person: Participant | None, unheard: set[str | None]
) -> datetime | None:
    """Returns the text's delivery deadline, or None if it may not go now, in which case its row says why."""
    if reason := _reason_to_suppress(tx, message, person):
        message.status, message.reason = Status.SUPPRESSED, reason
        return None
    if freeze.keep_back(tx, message):
        return None
    opens, closes = _window(tx, message)
    phone = person.phone if person else message.phone
    if opens >= closes:
        message.status, message.failed_at = Status.EXPIRED, tx.now
    elif opens > tx.now:
        message.not_before = opens
    elif phone in unheard and message.priority > PRIORITY[Category.REPLY]:
        message.not_before = tx.now + _WAIT_FOR_HANDLING
    elif personal_number(phone or "", tx.study.protocol.countries) is None:
        message.status, message.reason, message.failed_at = Status.FAILED, OUTSIDE_COUNTRIES, tx.now
        message.phone = phone
    else:
        return closes
    return None


def _reason_to_suppress(tx: Tx, message: Message, person: Participant | None) -> str | None:
    if message.category == Category.SAFETY:
        return None if message.body and (person.phone if person else message.phone) else "erased"
    if person is None:
        if not message.phone or message.called_off:
            return "no longer needed"
        # A stranger has no row to keep a stop in, so their latest text stands for it.
        said = sa.select(InboundText.outcome).filter_by(sender=message.phone)
        latest = tx.db.scalar(said.order_by(InboundText.written_at.desc()).limit(1))
        return "stopped" if latest == Outcome.STOP else None
    if person.deceased_at:
        return "deceased"
    if person.has_left or person.phone is None:
        return person.status
    if not message.body:
        return "erased"
    if person.wrong_number_at and message.category != Category.FAREWELL:
        return "wrong number"
    if person.stopped_at and message.category != Category.FAREWELL:
        return "stopped"
    if person.paused_at and message.category in UNBLINDING_CATEGORIES:
        return "paused"
    if message.called_off or (message.category == Category.FAREWELL and person.is_reachable):
        return "no longer needed"
    return None


def _window(tx: Tx, message: Message) -> tuple[datetime, datetime]:
    """Returns the earliest and latest times at which the text may reach the phone."""
    if message.category == Category.SAFETY:
        # It never expires, unless it is this very text that the provider has kept refusing.
        is_refused = message.reason in (Failure.UNFAMILIAR, Failure.SUSPECTED_FRAUD)
        return tx.now, message.expires_at if is_refused else tx.now + _SAFETY_VALID_FOR
    if message.category == Category.SELF:
        return tx.now, message.expires_at
    calendar, hours = tx.study.calendar, tx.study.protocol.texting.hours
    opens = calendar.next_open(hours, tx.now)
    closes = calendar.at(calendar.day(opens), hours.closes)
    direct_until = message.created_at + REPLY_IS_DIRECT
    if message.category in (Category.REPLY, Category.FAREWELL) and tx.now < direct_until:
        opens, closes = tx.now, max(closes, direct_until)
    return opens, min(closes, message.expires_at)
