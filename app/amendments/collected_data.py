"""What the trial has collected, asked only when an amendment touches it."""

from dataclasses import dataclass

import phonenumbers
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.followup.models import Call, CallStatus, FollowUp
from app.intervention.models import Note
from app.participants.models import Participant
from app.questionnaires.models import Answer, Response
from app.study.study import Study


@dataclass(frozen=True)
class CollectedData:
    db: Session
    study: Study

    def _any(self, *conditions: sa.ColumnElement[bool]) -> bool:
        return bool(self.db.scalar(sa.select(sa.exists().where(*conditions))))

    def has_people(self) -> bool:
        return self._any(Participant.id.is_not(None))

    def has_randomised(self) -> bool:
        return self._any(Participant.randomised_at.is_not(None))

    def has_number_in(self, country: str) -> bool:
        return self._any(Participant.phone.startswith(f"+{phonenumbers.country_code_for_region(country)}"))

    def has_responses(self, form: str) -> bool:
        return self._any(Response.form == form)

    def has_answers(self, item: str, form: str | None = None) -> bool:
        """Superseded answers count, and so does one that is awaited by text or by a caller."""
        phoned = [
            wave.id
            for wave in self.study.protocol.waves
            if wave.id in self.study.questionnaires.forms
            and form in (None, wave.id)
            and item in (wave.primary_items or self.study.questionnaires.items_of(wave.id))
        ]
        if phoned and self._any(Call.wave.in_(phoned), Call.status == CallStatus.OPEN):
            return True
        if form is None:
            return self._any(Answer.item == item) or self._any(FollowUp.asking == item)
        return self._any(
            Answer.item == item, Answer.response_id == Response.id, Response.form == form
        ) or self._any(FollowUp.asking == item, FollowUp.wave == form)

    def has_notes(self, component: str, kind: str) -> bool:
        return self._any(Note.component == component, Note.kind == kind)

    def is_planned(self, wave: str) -> bool:
        return self._any(FollowUp.wave == wave)

    def steps_taken(self, wave: str) -> int:
        """The most steps of the wave's reminder sequence that anyone has had."""
        furthest = self.db.scalar(sa.select(sa.func.max(FollowUp.last_step)).filter_by(wave=wave))
        return 0 if furthest is None else furthest + 1
