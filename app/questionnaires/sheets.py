"""One subject's answers to one form, read and saved."""

from collections.abc import Iterable
from datetime import date

import sqlalchemy as sa

from app.db import insert_rows, row_with, rows_with
from app.db.prepared import Prepared
from app.lazy import lazy
from app.questionnaires.facts import facts_about
from app.questionnaires.forms import Form, form_of
from app.questionnaires.models import Answer, Mode, Response
from app.questionnaires.values import stored_value
from app.service import Tx
from app.state import StudyVersion
from app.study.questionnaires import BASELINE
from app.study.rules import Value, Values

_VALUES = Prepared(
    sa.select(Answer.item, Answer.value)
    .filter_by(response_id=sa.bindparam("of"), superseded_at=None)
    .order_by(Answer.id)
)


class Sheet:
    """Whoever saves holds the subject's lock, taken before the sheet was opened."""

    def __init__(self, tx: Tx, subject_id: str, form: Form | str, occasion: str = "") -> None:
        self._tx = tx
        self.subject_id = subject_id
        self.form = form_of(tx.study, form) if isinstance(form, str) else form
        if self.form.needs_facts:
            self.form = self.form.given(facts_about(tx, subject_id))
        self.occasion = occasion
        self._wording_version = tx.study.wording_version
        self.response = row_with(
            tx.db, Response, subject_id=subject_id, form=self.form.name, occasion=occasion
        )
        items = tx.study.questionnaires.items
        self.answers: dict[str, Value | None] = {
            name: stored_value(items[name], stored)
            for name, stored in (_VALUES.rows(tx.db, of=self.response.id) if self.response else ())
            if name in items  # an outdated process does not know a new item
        }

    @lazy
    def current(self) -> dict[str, Answer]:
        """The stored rows behind `answers`."""
        if self.response is None:
            return {}
        rows = rows_with(self._tx.db, Answer, "id", response_id=self.response.id, superseded_at=None)
        return {answer.item: answer for answer in rows}

    @property
    def is_complete(self) -> bool:
        return self.response is not None and self.response.completed_at is not None

    @property
    def has_more_for_the_arm(self) -> bool:
        return not {*self.unanswered(self.form.items)} <= {*self.form.common}

    @property
    def is_outdated(self) -> bool:
        return self._tx.is_outdated

    @property
    def today(self) -> date:
        return self._tx.study.calendar.day(self._tx.now)

    def note_wording(self, version: str) -> None:
        """Saves answers under the wording that the page had, if that is a version on record."""
        if (
            version != self._wording_version
            and version in self._tx.db.scalars(sa.select(StudyVersion.wording_version)).all()
        ):
            self._wording_version = version

    def unanswered(self, among: Iterable[str] = ()) -> list[str]:
        return self.form.unanswered(self.answers, among)

    def results(self) -> dict[str, Value | None]:
        return self.form.results(self.answers)

    def known(self, *, blinded: bool = False) -> Values:
        """What the choice of a question's variant may depend on.

        A plain name is one of these answers, or else of the baseline's. `blinded` is for staff's pages.
        """
        study, known = self._tx.study, dict(self.answers)
        if self.form.name != BASELINE and BASELINE in self.form.declared.forms:
            known = Sheet(self._tx, self.subject_id, BASELINE).answers | known
        rules = (variant.when for item in self.form.declared.items.values() for variant in item.variants)
        if keys := {key for rule in rules if rule for key in rule.keys() - self.form.declared.items.keys()}:
            facts = facts_about(self._tx, self.subject_id, blinded=blinded)
            known |= {key: facts.get(key) for key in keys}
        return {name: value for name, value in known.items() if not (blinded and name in study.arm_dependent)}

    def known_before(self, page: str, *, blinded: bool = False) -> Values:
        """What a page's wording can show: the results of the pages before it, or else the latest values."""
        form, pages = self.form, list(self.form.pages)
        earlier = (name for before in pages[: pages.index(page)] for name in form.pages[before])
        own, results = form.declared.with_their_scores(earlier, form.name), self.results()
        facts = facts_about(self._tx, self.subject_id, blinded=blinded, without=(form.name, self.occasion))
        secret = self._tx.study.arm_dependent if blinded else frozenset()
        return facts | {name: results.get(name) for name in own - secret}

    def save(self, values: Values, *, mode: Mode, language: str, contacts: int | None = None) -> None:
        """Keeps what changed, and sets aside answers that the change hides. Raises Outdated."""
        tx = self._tx
        tx.refuse_if_outdated()
        hidden = self.form.hidden({**self.answers, **values})
        changed = {
            name: value
            for name, value in values.items()
            if name not in hidden and (name not in self.answers or self.answers[name] != value)
        }
        if not changed:
            self._note_if_complete()  # an amendment may have taken away all that was left
            return
        if self.response is None:
            self.response = Response(
                subject_id=self.subject_id,
                form=self.form.name,
                occasion=self.occasion,
                started_at=tx.now,
                contacts=contacts,
            )
            tx.db.add(self.response)
        for name in (hidden | changed.keys()) & self.answers.keys():
            self.current[name].superseded_at = tx.now
            del self.answers[name]
        self.answers.update(changed)
        self._note_if_complete()
        tx.db.flush()  # the old answer steps aside before the unique index sees the new one
        shared = {
            "response_id": self.response.id,
            "mode": mode,
            "language": language,
            "wording_version": self._wording_version,
            "answered_at": tx.now,
        }
        stored = ((name, None if value is None else str(value)) for name, value in changed.items())
        insert_rows(tx.db, Answer, [{"item": name, "value": value, **shared} for name, value in stored])
        vars(self).pop("current", None)

    def _note_if_complete(self) -> None:
        if self.response and self.response.completed_at is None and not self.unanswered():
            self.response.completed_at = self._tx.now
