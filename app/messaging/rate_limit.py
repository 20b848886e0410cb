"""The rate limit and the daily cap, which all senders share through one row.

The limit is a number of slots, one a segment. A text keeps its slots until a second after the latest
moment at which it can have reached the provider. A request that is delayed on the way therefore slows
what follows, where even pacing would let the two arrive together.
"""

from collections import deque
from itertools import islice
from statistics import fmean
from typing import NamedTuple

import sqlalchemy as sa

from app.clock import real_now
from app.db import insert_new
from app.db.prepared import Prepared
from app.messaging.models import SendingLedger
from app.service import Tx

LEAVE_WITHIN = 5.0  # seconds from its turn; a text that has not left by then is handed back
_LONGEST_TRANSIT = 1.0
_ENOUGH_TRIPS = 20
_LEDGER = sa.select(SendingLedger.__table__).with_for_update()
# Without this limit, one frozen worker would stop all the others.
_END_IF_FROZEN = sa.func.set_config("idle_in_transaction_session_timeout", "15s", sa.true())
_LOCK = {"sqlite": Prepared(_LEDGER), "postgresql": Prepared(_LEDGER.add_columns(_END_IF_FROZEN))}
_SAVE = Prepared(sa.update(SendingLedger))


class _Slot(NamedTuple):
    free_at: float  # real time, in seconds
    segments: int
    on_its_way_to: str | None


class RateLimit:
    """Locks the ledger until the transaction ends."""

    def __init__(self, tx: Tx) -> None:
        lock = _LOCK[tx.db.get_bind().dialect.name]
        if not (rows := lock.rows(tx.db)):
            insert_new(tx.db, SendingLedger)
            rows = lock.rows(tx.db)
        (row,) = rows
        self._db, self._rate, self._cap = tx.db, tx.settings.sms_rate, tx.settings.sms_daily_cap
        self.now = real_now().timestamp()
        self._slots = {key: _Slot(*slot) for key, slot in row.slots.items() if slot[0] > self.now}
        self._taken = sum(slot.segments for slot in self._slots.values())
        self._today = str(tx.study.calendar.day(tx.now))
        self._spent = row.segments_today if row.day == self._today else 0

    @property
    def people_being_texted(self) -> set[str]:
        return {slot.on_its_way_to for slot in self._slots.values() if slot.on_its_way_to}

    def can_pay_for(self, segments: int) -> bool:
        return self._spent == 0 or self._spent + segments <= self._cap

    def pay(self, segments: int) -> None:
        self._spent += segments

    def refund(self, segments: int) -> None:
        self._spent = max(self._spent - segments, 0)

    def turn_for(self, segments: int) -> float:
        """Returns when such a text may be sent. One larger than the limit cannot be
        split, so it goes alone.
        """
        lacking = self._taken + min(segments, self._rate) - self._rate
        turn = self.now
        for slot in sorted(self._slots.values(), key=lambda slot: slot.free_at) if lacking > 0 else ():
            turn, lacking = slot.free_at, lacking - slot.segments
            if lacking <= 1e-9:
                break
        return turn

    def take(self, key: str, segments: int, turn: float, participant_id: str | None) -> None:
        free_at = turn + LEAVE_WITHIN + _LONGEST_TRANSIT + self._counted_for(segments)
        self._slots[key] = _Slot(free_at, segments, participant_id)
        self._taken += segments

    def arrived(self, key: str, by: float) -> None:
        if slot := self._slots.get(key):
            free_at = min(slot.free_at, round(by + self._counted_for(slot.segments), 4))
            self._slots[key] = _Slot(free_at, slot.segments, None)

    def save(self) -> None:
        _SAVE.run(self._db, {"slots": self._slots, "day": self._today, "segments_today": self._spent})

    def _counted_for(self, segments: int) -> float:
        return max(1.0, segments / self._rate)


class RoundTrips:
    """Works out from an answer's time how late the request can have arrived.

    Whatever a request took beyond the quickest round trip is assumed lost on the way there.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=2000)

    def add(self, seconds: float) -> None:
        self._recent.append(seconds)

    def certain_delay(self) -> float:
        return max(0.9 * min(self._recent) - 0.003, 0) if len(self._recent) >= _ENOUGH_TRIPS else 0

    def answers_within(self, seconds: float, connections: int) -> int:
        """Returns how many answers to expect at the latest pace, and at most one from each connection."""
        if len(self._recent) < _ENOUGH_TRIPS:
            return 0
        usual = fmean(islice(reversed(self._recent), _ENOUGH_TRIPS))
        return int(connections * seconds / max(usual, seconds))
