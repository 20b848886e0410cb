"""Simulates replies to a programme's check-ins, and the callers who ring after a bad reply or none."""

from datetime import timedelta
from functools import partial

import sqlalchemy as sa

from app.followup import calls
from app.followup.models import Call, CallResult, CallStatus
from app.intervention.programme.check_in_models import CheckIn
from app.intervention.programme.content import programme_of
from app.messaging.call_models import FOR_A_WAVE
from app.participants.people import lock_person
from app.questionnaires.sheets import Sheet
from app.service import Tx
from app.simulation.cohort import STAFF, Cohort, Member
from app.simulation.following_up import UNANSWERED
from app.simulation.joining import write_in

_UNCLEAR = 0.05
_PICKS_UP = 0.6
_TIME_TO_REPLY = timedelta(minutes=10)
_HARD_TO_SAY = {"sv": "Svårt att säga just nu", "en": "Hard to say just now"}


class CheckInWatcher:
    """Check-ins and their calls follow from draws and replies, so they cannot be planned at the start."""

    def __init__(self, cohort: Cohort) -> None:
        study, self._cohort = cohort.study, cohort
        programmes = (programme_of(study, f.id) for f in study.protocol.programmes)
        self._is_needed = any(text.ask for programme in programmes for text in programme.texts)
        self._last_id = 0
        self._seen_calls: set[str] = set()

    def notice(self, tx: Tx) -> None:
        if not self._is_needed:
            return
        asked = tx.db.scalars(sa.select(CheckIn).where(CheckIn.id > self._last_id).order_by(CheckIn.id)).all()
        waiting = tx.db.scalars(sa.select(Call).filter_by(status=CallStatus.OPEN).where(~FOR_A_WAVE))
        queued = [call for call in waiting if call.id not in self._seen_calls]
        members = {member.id: member for member in self._cohort.members} if asked or queued else {}
        for check_in in asked:
            self._last_id = check_in.id
            if member := members.get(check_in.participant_id):
                _plan_reply(tx, member, check_in)
        for call in queued:
            self._seen_calls.add(call.id)
            if member := members.get(call.participant_id):
                wait = min(
                    timedelta(days=self._cohort.calls_wait_days), (call.closes_at - call.queued_at) / 2
                )
                _plan_call(tx, member, call, wait + timedelta(hours=1))


def _plan_reply(tx: Tx, member: Member, check_in: CheckIn) -> None:
    cohort, calendar = member.cohort, tx.study.calendar
    chance = member.chance(f"{check_in.component}/{check_in.item}/{check_in.occasion}")
    share = cohort.scenario.answer_check_in
    if chance.random() < share + min(share, 1 - share) * (2 * member.keenness - 1):
        sent = calendar.next_open(tx.study.protocol.texting.hours, check_in.asked_at)
        at = cohort.some_time(calendar.day(sent), chance, after=sent + _TIME_TO_REPLY)
        cohort.plan(at, partial(_reply, member, check_in.id, chance.random() < _UNCLEAR))


def _reply(member: Member, check_in_id: int, is_unclear: bool, tx: Tx) -> None:
    person, check_in = lock_person(tx, member.id), tx.db.get(CheckIn, check_in_id)
    if not person.is_reachable or check_in is None or check_in.answered_at:
        return
    if is_unclear:
        write_in(member, _HARD_TO_SAY.get(person.language, _HARD_TO_SAY["en"]), True, tx)
    else:
        sheet = Sheet(tx, person.id, check_in.component, check_in.occasion)
        member.answer_by_text(tx, person, sheet, check_in.item)


def _plan_call(tx: Tx, member: Member, call: Call, wait: timedelta) -> None:
    at = tx.study.calendar.next_open(tx.study.protocol.calls.hours, call.not_before + wait)
    member.cohort.plan(at, partial(_ring, member, call.id))


def _ring(member: Member, call_id: str, tx: Tx) -> None:
    person, call = lock_person(tx, member.id), tx.db.get(Call, call_id)
    if not person.is_reachable or call is None or call.status != CallStatus.OPEN or tx.now >= call.closes_at:
        return
    if call.not_before <= tx.now and not (call.claimed_until and call.claimed_until > tx.now):
        chance = member.chance(f"check-in call {tx.now}")
        [missed] = chance.choices(list(UNANSWERED), list(UNANSWERED.values()))
        calls.record_attempt(
            tx, STAFF, call.id, CallResult.COMPLETED if chance.random() < _PICKS_UP else missed
        )
    if call.status == CallStatus.OPEN:
        _plan_call(tx, member, call, max(tx.now - call.not_before, timedelta()) + timedelta(hours=4))
