"""A wave's questions, asked and answered by text."""

from dataclasses import dataclass
from enum import Enum, auto

from app.followup.answering import (
    awaiting_answers,
    contact_topic,
    dialogue_topic,
    follow_ups_of,
    open_until,
    save_answers,
)
from app.followup.models import FollowUp
from app.messaging import outbox
from app.messaging.models import HANDED_OVER, PENDING, Category, InboundText, Message
from app.messaging.text_answers import Reply, by_text, correctable_text
from app.participants.models import Participant
from app.questionnaires.models import Mode
from app.questionnaires.piping import Wording
from app.questionnaires.sheets import Sheet
from app.service import Tx

QUESTION_KINDS = ("first_question", "next_question", "ask_again")


class ReplyResult(Enum):
    UNDERSTOOD = auto()  # stored, or only numbers and asked for again. Staff get all the others
    UNCLEAR = auto()  # asked for again
    TOO_EARLY = auto()  # the open question had not been sent when it was written
    NOT_AN_ANSWER = auto()
    WAITS = auto()  # for a process with the study's current files


@dataclass(frozen=True)
class OpenQuestion:
    """A wave that is being asked by text, and an incoming text as a reply to it."""

    follow_up: FollowUp
    last_sent: Message
    reply: Reply

    @property
    def is_first(self) -> bool:
        return self.last_sent.kind == "first_question"


def begin(tx: Tx, person: Participant, follow_up: FollowUp) -> None:
    sheet = Sheet(tx, person.id, follow_up.wave)
    if missing := _missing(tx, sheet):
        follow_up.asking = missing[0]
        _ask(tx, person, follow_up, sheet, "first_question")


def _being_asked(tx: Tx, person: Participant) -> FollowUp | None:
    return next((wave for wave in awaiting_answers(tx, person) if wave.asking), None)


def open_question(tx: Tx, person: Participant, text: InboundText) -> OpenQuestion | None:
    follow_up = _being_asked(tx, person)
    if follow_up is None or follow_up.asking is None:
        return None
    sent = [each for each in _questions(tx, person, follow_up) if outbox.came_before(tx, each, text)]
    reply = _read(tx, person, follow_up, follow_up.asking, text)
    return OpenQuestion(follow_up, sent[-1], reply) if sent else None


def record_reply(tx: Tx, person: Participant, text: InboundText) -> ReplyResult:
    follow_up = _being_asked(tx, person)
    if follow_up is None or follow_up.asking is None:
        return _correct_last_answer(tx, person, text)
    if (reply := _read(tx, person, follow_up, follow_up.asking, text)).has_words:
        return _correct_last_answer(tx, person, text)
    if tx.is_outdated:
        return ReplyResult.WAITS
    sheet = Sheet(tx, person.id, follow_up.wave)
    if follow_up.asking not in sheet.form.items:  # switched off since it was asked
        ask_next_or_finish(tx, person, follow_up, sheet)
        return ReplyResult.NOT_AN_ANSWER
    asked = [follow_up.asking, *(name for name in _missing(tx, sheet) if name != follow_up.asking)]
    questions = _texts_with_open_question(tx, person, follow_up)
    if not any(outbox.came_before(tx, question, text) for question in questions):
        if not any(question.status in (*PENDING, *HANDED_OVER) for question in questions):
            # The question never arrived, and someone who gets none sends the same answer again.
            _ask(tx, person, follow_up, sheet, "next_question")
        return ReplyResult.TOO_EARLY
    # "7 8" to three questions could be two answers, or a wavering over one.
    # The options of a later question have not been seen, so no number can stand for one.
    answers_all = len(reply.typed) == len(asked) and not any(sheet.form.items[name].options for name in asked)
    if len(reply.typed) == 1 or answers_all:
        typed = dict(zip(asked, reply.typed, strict=False))
        values, errors = sheet.form.read(typed, typed)
        if not errors:
            save_answers(tx, person, follow_up, sheet, values, Mode.SMS)
            ask_next_or_finish(tx, person, follow_up, sheet)
            return ReplyResult.UNDERSTOOD
    if not ask_again(tx, person, follow_up):
        return ReplyResult.NOT_AN_ANSWER
    return ReplyResult.UNDERSTOOD if reply.is_attempt else ReplyResult.UNCLEAR


def ask_again(tx: Tx, person: Participant, follow_up: FollowUp) -> bool:
    """False once the question has been repeated as often as the study allows."""
    follow_up.misreadings += 1
    sheet = Sheet(tx, person.id, follow_up.wave)
    if (
        follow_up.misreadings > tx.study.protocol.texting.ask_again
        or follow_up.asking not in sheet.form.items
    ):
        return False
    _ask(tx, person, follow_up, sheet, "ask_again")
    return True


def _read(tx: Tx, person: Participant, follow_up: FollowUp, item: str, text: InboundText) -> Reply:
    """An option's number counts only if the person was sent the question as it is put today."""
    kind, sheet = by_text(tx.study, item), Sheet(tx, person.id, follow_up.wave)
    if not (kind.item.options and item in sheet.form.items):
        return kind.read(text.body, [])
    question, options = _put(tx, person, sheet, item), kind.put("", person.language)
    was_put = any(question in each.body for each in _questions(tx, person, follow_up))
    return kind.read(text.body, [options] if was_put else [])


def _questions(tx: Tx, person: Participant, follow_up: FollowUp) -> list[Message]:
    first = outbox.texts_on(tx, person, contact_topic(follow_up.wave))
    texts = [text for text in first if text.kind == "first_question"]
    return texts + outbox.texts_on(tx, person, dialogue_topic(follow_up.wave))


def _texts_with_open_question(tx: Tx, person: Participant, follow_up: FollowUp) -> list[Message]:
    """The text that first put the open question, and those that have repeated it."""
    texts = _questions(tx, person, follow_up)
    start = max((place for place, text in enumerate(texts) if text.kind != "ask_again"), default=0)
    return texts[start:]


def _correct_last_answer(tx: Tx, person: Participant, text: InboundText) -> ReplyResult:
    """Corrects an answer only when it is certain which is meant: the one in the person's previous text."""
    if (previous := correctable_text(tx, text)) is None:
        return ReplyResult.NOT_AN_ANSWER
    for follow_up in follow_ups_of(tx, person).values():
        if tx.is_frozen or not follow_up.opens_at <= tx.now < open_until(tx, follow_up):
            continue
        sheet = Sheet(tx, person.id, follow_up.wave)
        last = max(sheet.current.values(), key=lambda answer: answer.id, default=None)
        if last is None or last.mode != Mode.SMS or last.answered_at < previous.received_at:
            continue
        reply = _read(tx, person, follow_up, last.item, text)
        was_alone = _read(tx, person, follow_up, last.item, previous).typed == (last.value,)
        if reply.is_correction and was_alone and not follow_up.misreadings:
            if tx.is_outdated:
                return ReplyResult.WAITS
            values, errors = sheet.form.read([last.item], {last.item: reply.typed[0]})
            # An answer that decides which questions follow is left to staff.
            if not errors and sheet.form.hidden({**sheet.answers, **values}) == sheet.form.hidden(
                sheet.answers
            ):
                save_answers(tx, person, follow_up, sheet, values, Mode.SMS)
                answer = by_text(tx.study, last.item).in_words(values[last.item], person.language)
                outbox.send_message(tx, person, "answer_corrected", values={"answer": answer})
                return ReplyResult.UNDERSTOOD
    return ReplyResult.NOT_AN_ANSWER


def _missing(tx: Tx, sheet: Sheet) -> list[str]:
    return sheet.unanswered(tx.study.protocol.wave(sheet.form.name).primary_items)


def ask_next_or_finish(tx: Tx, person: Participant, follow_up: FollowUp, sheet: Sheet) -> None:
    missing = _missing(tx, sheet)
    follow_up.asking, follow_up.misreadings = (missing[0] if missing else None), 0
    if missing:
        _ask(tx, person, follow_up, sheet, "next_question")
    else:
        outbox.send_message(tx, person, "answers_thanks", once=follow_up.wave)


def _put(tx: Tx, person: Participant, sheet: Sheet, name: str) -> str:
    wording = Wording(sheet, sheet.form.page_of(name), person.language, blinded=True)
    return by_text(tx.study, name).put(wording.question(name), person.language)


def _ask(tx: Tx, person: Participant, follow_up: FollowUp, sheet: Sheet, kind: str) -> None:
    assert follow_up.asking is not None
    tx.refuse_if_outdated()  # the reply would be read by another question than this
    texted = sum(answer.mode == Mode.SMS for answer in sheet.current.values())
    is_first = kind == "first_question"
    outbox.cancel(tx, person, dialogue_topic(follow_up.wave))
    outbox.send_message(
        tx,
        person,
        kind,
        Category.STUDY if is_first else Category.REPLY,
        once=follow_up.wave if is_first else None,
        expires_at=open_until(tx, follow_up),
        topic=(contact_topic if is_first else dialogue_topic)(follow_up.wave),
        values={
            "question": _put(tx, person, sheet, follow_up.asking),
            "number": texted + 1,
            "count": texted + len(_missing(tx, sheet)),
        },
    )
