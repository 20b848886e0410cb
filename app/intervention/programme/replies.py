"""This module acts on what a participant texts to a programme: a keyword, an answer or a correction."""

import hmac
from dataclasses import dataclass

import sqlalchemy as sa

from app.intervention.components import Component, component_named, components_of
from app.intervention.programme import check_in_calls, check_ins, draws, sending
from app.intervention.programme.check_in_models import CheckIn
from app.intervention.programme.content import programme_of
from app.intervention.programme.texts import ProgrammeText
from app.messaging import outbox
from app.messaging.component_texts import WITH_ANSWER
from app.messaging.models import Category, InboundText, Message
from app.messaging.phrases import core_text, is_blank, pattern, without
from app.messaging.text_answers import Reply, by_text, correctable_text
from app.participants.consent_models import ConsentRequest
from app.participants.models import Participant
from app.questionnaires.facts import facts_about
from app.questionnaires.models import Mode
from app.questionnaires.sheets import Sheet
from app.service import Tx


@dataclass(frozen=True)
class Asked:
    """A check-in that had been sent when a text was written, and that text as a reply to it."""

    check_in: CheckIn
    questions: list[Message]  # the text that asked, and those that asked again
    reply: Reply
    was_open: bool


def takes_replies(tx: Tx, person: Participant) -> bool:
    has_programmes = bool(tx.study.protocol.programmes)
    if not has_programmes or person.randomised_at is None or tx.is_frozen:
        return False
    request = tx.db.get(ConsentRequest, person.id)
    return not (request and request.held_at)


def answer_keyword(tx: Tx, person: Participant, text: InboundText) -> bool:
    """True if all of the text is a keyword of a programme that the person has now, and a reply is queued."""
    if not person.is_reachable:
        return False
    said = core_text(text.body, tx.study.keywords)
    for component in components_of(tx, person):
        if component.tool != "programme" or not component.is_running:
            continue
        for keyword in programme_of(tx.study, component.id).keywords:
            rest = without(said, keyword.words, tx.study.keywords.courtesy)
            if pattern(keyword.words).search(said) and is_blank(rest):
                return _send_reply(component, keyword.reply, once=_occasion_of(component, text))
    return False


def _occasion_of(component: Component, text: InboundText) -> str:
    """It seeds the draw, so it is the same after a restore, and in two simulations with one seed."""
    tx = component.tx
    if tx.settings.is_rehearsal:
        count = tx.db.scalar(sa.select(sa.func.count()).where(InboundText.sender == text.sender))
        return f"{tx.now.isoformat()}/{count}"
    return hmac.new(draws.seed_of(component).encode(), text.provider_id.encode(), "sha256").hexdigest()[:24]


def _send_reply(component: Component, names: tuple[str, ...], *, once: str) -> bool:
    programme = programme_of(component.tx.study, component.id)
    facts = facts_about(component.tx, component.person.id)
    for name in names:
        row = next((text for text in programme.texts if text.id == name), None)
        row = row or ProgrammeText(id=name, draw=name, order="shuffled")
        if (row.when is None or row.when.holds(facts)) and (
            sent := sending.send_now(component, row, once=once)
        ):
            if sent.ask or row.ask:
                check_ins.on_asked(component, sent if sent.ask else row, component.today)
            return True
    return False


def _topic(check_in: CheckIn) -> str:
    return f"{check_in.component}/check-in/{check_in.id}"


def _asked(tx: Tx, person: Participant, check_in: CheckIn, text: InboundText) -> Asked | None:
    texts = (tx.db.get(Message, check_in.message_id), *outbox.texts_on(tx, person, _topic(check_in)))
    sent = [each for each in texts if each and outbox.came_before(tx, each, text)]
    forms = tx.study.questionnaires
    if (
        not sent
        or check_in.component not in forms.forms
        or check_in.item not in forms.items_of(check_in.component)
    ):
        return None
    reply = by_text(tx.study, check_in.item).read(text.body, [each.body for each in sent])
    return Asked(check_in, sent, reply, was_open=outbox.when_written(tx, text) < check_in.closes_at)


def unanswered(tx: Tx, person: Participant, text: InboundText) -> list[Asked]:
    """Returns each item's latest check-in that had been sent, if it has no answer. It may have closed."""
    latest: dict[tuple[str, str], Asked] = {}
    theirs = sa.select(CheckIn).filter_by(participant_id=person.id).order_by(CheckIn.id.desc())
    for check_in in tx.db.scalars(theirs).all():
        key = check_in.component, check_in.item
        if key not in latest and (asked := _asked(tx, person, check_in, text)):
            latest[key] = asked
    return [asked for asked in latest.values() if asked.check_in.answered_at is None]


def to_correct(tx: Tx, person: Participant, text: InboundText) -> Asked | None:
    """Returns the check-in that the person's previous text answered, if there is one."""
    previous = correctable_text(tx, text)
    theirs = sa.select(CheckIn).filter_by(participant_id=person.id)
    check_in = tx.db.scalar(theirs.filter_by(reply_id=previous.id)) if previous else None
    return _asked(tx, person, check_in, text) if check_in else None


def record(tx: Tx, person: Participant, text: InboundText, asked: Asked) -> bool:
    """Stores an answer or a correction, and sends what follows from it. False if the value does not fit."""
    check_in, name = asked.check_in, asked.check_in.item
    sheet = Sheet(tx, person.id, check_in.component, check_in.occasion)
    if len(asked.reply.typed) != 1:
        return False
    values, errors = sheet.form.read([name], {name: asked.reply.typed[0]})
    if errors:
        return False
    written = outbox.when_written(tx, text)
    is_new = sheet.answers.get(name) != values[name]
    sheet.save(values, mode=Mode.SMS, language=person.language)
    outbox.cancel(tx, person, _topic(check_in))
    if check_in.answered_at:
        answer = by_text(tx.study, name).in_words(values[name], person.language)
        _send_message(tx, person, check_in, "answer_corrected", answer=answer)
        if is_new:  # a question that the wrong answer led to no longer stands
            led_to = sa.update(CheckIn).filter_by(participant_id=person.id, asked_at=check_in.answered_at)
            tx.db.execute(led_to.where(CheckIn.id > check_in.id).values(closes_at=written))
    check_in.reply_id = text.id
    if is_new:
        check_in.answered_at = tx.now
        row, facts = check_in_calls.row_of(tx, check_in), facts_about(tx, person.id) | values
        check_in_calls.after_answer(
            tx, check_in, row, written, is_bad=bool(row and row.call_if and row.call_if.holds(facts))
        )
        once = f"{check_in.occasion}/{name}/{values[name]}"
        _send_reply(component_named(tx, person, check_in.component), row.reply if row else (), once=once)
    return True


def ask_again(tx: Tx, person: Participant, check_in: CheckIn) -> bool:
    """False once the question has been repeated as often as the study allows."""
    if len(outbox.texts_on(tx, person, _topic(check_in))) >= tx.study.protocol.texting.ask_again:
        return False
    question = check_in_calls.question_of(tx, check_in, person.language)
    question = by_text(tx.study, check_in.item).put(question, person.language)
    _send_message(tx, person, check_in, "ask_again", topic=_topic(check_in), question=question)
    return True


def _send_message(
    tx: Tx, person: Participant, check_in: CheckIn, kind: str, *, topic: str = "", **values: str
) -> None:
    """Sends one of the study's messages as the component's own, which keeps it from blinded staff."""
    outbox.enqueue(
        tx,
        person,
        tx.study.message(kind, person.language, **values),
        kind=f"{check_in.component}/{kind}{WITH_ANSWER}",
        category=Category.REPLY,
        topic=topic,
        component=check_in.component,
    )
