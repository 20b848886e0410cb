"""What a visitor does. Each function takes a transaction of `service_view`, and the visitor locked."""

import re
import secrets
from datetime import timedelta
from random import Random

import sqlalchemy as sa

from app.access.tokens import digest
from app.db import insert_new, random_id
from app.errors import Conflict, NotFound
from app.question_order.files import Link
from app.question_order.models import Visitor
from app.question_order.view import form_for, is_open, order_of
from app.questionnaires.models import Answer, Mode, Response
from app.questionnaires.sheets import Sheet
from app.randomisation import blocks
from app.service import Tx
from app.state import TrialState
from app.study.rules import Values

SCHEME = "question_order"
# A longer silence ends a visit, and is not counted as time spent.
AWAY = timedelta(minutes=30)


def new_key() -> str:
    return secrets.token_hex(16)


def is_key(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-f]{32}", text))


def hold_open(tx: Tx) -> bool:
    """Says whether the study is open. If so, locking the data waits for this transaction."""
    shared = {"read": True, "key_share": True}
    tx.state = tx.db.get_one(TrialState, 1, with_for_update=shared, populate_existing=True)
    return is_open(tx)


def find_by_key(tx: Tx, key: str, *, lock: bool = False) -> Visitor | None:
    if not is_key(key):
        return None
    query = sa.select(Visitor).filter_by(key_digest=digest(key))
    return tx.db.scalar(query.with_for_update() if lock else query)


def consent(
    tx: Tx, key: str, *, language: str, search_term: str | None = None, seeded: Random | None = None
) -> Visitor:
    """Gives an arm, once for each key however often the button is pressed."""
    if not hold_open(tx):
        raise Conflict("The question-order study is closed.")
    is_new = insert_new(
        tx.db,
        Visitor,
        id=random_id("v"),
        key_digest=digest(key),
        consented_at=tx.now,
        consent_version=tx.study.consent_version,
        study_version=tx.study.version,
        language=language,
        search_term=search_term,
        last_seen_at=tx.now,
    )
    visitor = find_by_key(tx, key, lock=True)
    assert visitor is not None
    if is_new:
        design = order_of(tx.study).design
        repeats = [size // len(design.arms) for size in design.block_sizes]
        scheme = blocks.lock_scheme(tx, SCHEME)
        slot = blocks.allocate(tx, scheme, visitor.id, arms=list(design.arms), repeats=repeats, seeded=seeded)
        visitor.page = form_for(tx.study, slot.arm).first_open_page({})
    return visitor


def count_randomised(tx: Tx) -> int:
    return tx.db.scalar(sa.select(sa.func.count(Visitor.id))) or 0


def sheet_of(tx: Tx, visitor: Visitor) -> Sheet:
    return Sheet(tx, visitor.id, form_for(tx.study, tx.db.get_one(blocks.Allocation, visitor.id).arm))


def answer(tx: Tx, visitor: Visitor, sheet: Sheet, values: Values) -> None:
    """Saves a visitor's answers, unless they have already finished."""
    if visitor.completed_at is not None:
        return
    sheet.save(values, mode=Mode.WEB, language=visitor.language)
    visitor.page = sheet.form.first_open_page(sheet.answers)
    if visitor.page is None:
        visitor.completed_at = tx.now


def see_page(tx: Tx, visitor: Visitor, page: str, *, has_arrived: bool = False) -> None:
    """Records that a page came on screen. `has_arrived` means that the tab is new to the study."""
    _note_presence(tx, visitor, has_arrived=has_arrived)
    if _is_answering(tx, visitor, page):
        visitor.page = page


def leave_page(tx: Tx, visitor: Visitor, page: str) -> None:
    """Adds the time since the visitor was last seen to the page that they have sent or hidden."""
    spent = _note_presence(tx, visitor)
    if _is_answering(tx, visitor, page):
        visitor.seconds = visitor.seconds | {page: round(visitor.seconds.get(page, 0) + spent, 1)}


def follow_link(tx: Tx, visitor: Visitor, link: Link) -> None:
    if visitor.completed_at is not None:
        _note_presence(tx, visitor)
        visitor.links = list(dict.fromkeys([*visitor.links, link.id]))


def link_named(tx: Tx, link_id: str) -> Link:
    if (link := next((link for link in order_of(tx.study).design.links if link.id == link_id), None)) is None:
        raise NotFound("There is no such link.")
    return link


def remove_personal_data(tx: Tx) -> None:
    """The close-out's part for all visitors. It takes a transaction of the main trial."""
    # The column is unique and required. An id is no key's hash, so no cookie finds the row again.
    tx.db.execute(sa.update(Visitor).values(key_digest=Visitor.id))
    if order := tx.study.question_order:
        written = [name for name, item in order.questionnaires.items.items() if item.is_personal]
        theirs = sa.select(Response.id).join(Visitor, Visitor.id == Response.subject_id)
        tx.db.execute(
            sa.update(Answer)
            .where(Answer.item.in_(written), Answer.response_id.in_(theirs))
            .values(value=None)
        )


def _is_answering(tx: Tx, visitor: Visitor, page: str) -> bool:
    return visitor.completed_at is None and page in tx.study.questionnaires.pages


def _note_presence(tx: Tx, visitor: Visitor, *, has_arrived: bool = False) -> float:
    """Records that the visitor is here, and gives the seconds since they were last seen in this visit."""
    silence = max(tx.now - visitor.last_seen_at, timedelta())
    visitor.last_seen_at += silence
    if has_arrived or silence > AWAY:
        visitor.visits += 1
        return 0
    return silence.total_seconds()
