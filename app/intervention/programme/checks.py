"""This module finds the texts of a programme that could never be sent or filled in."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

from dateutil.relativedelta import relativedelta

from app.intervention.programme.date_links import dates_linked_in, dates_that_unblind
from app.intervention.programme.overview import options_of
from app.intervention.programme.texts import Programme, ProgrammeText
from app.intervention.programme.timetable import Timetable
from app.intervention.programme.two_way_content import used_as_replies
from app.study.fields import Span, Text
from app.study.files import Reader
from app.study.messages import ALWAYS_KNOWN
from app.study.protocol import Factor, Protocol
from app.study.rule_checks import check_rule_on_facts
from app.study.study import Study
from app.study.templates import placeholders
from app.study.toolbox import texts_file
from app.study.wording import check_sms


def check_programme(programme: Programme, study: Study, factor: Factor, reader: Reader) -> None:
    file, protocol = texts_file(factor), study.protocol
    if not (programme.texts or programme.keywords):
        reader.complain(file, "texts", "is missing")
    unblinding = dates_that_unblind(protocol, factor.id, programme)
    for wave in (wave for wave in protocol.waves if wave.from_date in unblinding):
        cause = (
            f"only some arms can move {wave.from_date}, so staff can infer the arm from when the wave opens"
        )
        reader.warn("study.toml", f"waves[{wave.id}].from_date", cause)
    replies = used_as_replies(programme)
    sent = [t for t in programme.texts if t.is_placed or t.id in replies or t.bank in replies]
    reached = {each.id for text in sent for each in (text, *options_of(programme, text))}
    for text in programme.texts:
        place = f"texts[{text.id}]"
        if text.id not in reached:
            why = f"no text that is sent has draw = {text.bank!r}" if text.bank else "it has no day or week"
            reader.complain(file, place, f"is never sent: {why}")
        if text.draw and text.draw not in programme.banks:
            reader.complain(file, f"{place}.draw", f"no text has bank = {text.draw!r}")
        elif text.bank and text.draw and text in options_of(programme, text):
            reader.complain(file, f"{place}.draw", "leads back to the text's own bank")
        if text.when:
            check_rule_on_facts(study, text.when, reader, file, f"{place}.when")
        if text.text:
            check_wording(programme, study, factor, reader, f"{place}.text", text.text)
        if text.is_placed:
            for cause in _never_due(text, protocol, factor):
                reader.complain(file, place, cause)
            for cause in _over_before_late_start(text, protocol, factor):
                reader.warn(file, place, cause)
            for cause in _not_as_written(programme, text, protocol):
                reader.warn(file, place, cause)
    for bank, count in _shuffled_draws(programme, study).items():
        if 0 < (size := len(programme.banks.get(bank, ()))) < count:
            reader.warn(file, f"bank {bank}", f"has {size} texts for about {count} draws, so some come again")


def _shuffled_draws(programme: Programme, study: Study) -> Counter[str]:
    """Counts by bank the shuffled draws that everyone gets, for one made-up start."""
    start, protocol = datetime(2024, 1, 3, tzinfo=UTC), study.protocol
    ends_at = start + timedelta(days=_most_days(protocol.intervention.lasts))
    dates = {each.id: start.date() + timedelta(days=each.earliest_day) for each in protocol.dates}
    timetable = Timetable(programme, study.calendar, protocol.texting.hours, start, ends_at, dates, {}, "")
    texts = (slot.text for slot in timetable.slots(start))
    return Counter(
        t.draw for t in texts if t.draw and t.order == "shuffled" and not (t.when or t.until_start_of)
    )


def known_names(study: Study) -> set[str]:
    return {*study.questionnaires.items, *study.questionnaires.scores}


def check_wording(
    programme: Programme, study: Study, factor: Factor, reader: Reader, place: str, wording: Text
) -> None:
    """Checks the placeholders and the number of segments."""
    file = texts_file(factor)
    try:
        used = set().union(*map(placeholders, wording.values())) - ALWAYS_KNOWN
    except ValueError as error:
        reader.complain(file, place, str(error))
        return
    dates, linked = study.protocol.dates_by_id, dates_linked_in(study.protocol, wording)
    if len(linked) + ("link" in used) > 1:
        reader.complain(file, place, "has two different links, and a text can hold only one")
    for name in sorted(used - {"link", *(each.link_placeholder for each in linked)}):
        if name in dates and dates[name].default_day is not None:
            continue
        if name not in known_names(study) and name not in dates:
            reader.complain(
                file, place, f"unknown placeholder {{{{ {name} }}}}; it is no item, score or date"
            )
        elif not programme.fallback_for(name, study.questionnaires.items):
            cause = f'needs fallbacks.{name}.{study.protocol.languages[0]} = "..." for a missing answer'
            reader.complain(file, place, cause)
    for number, arm in enumerate(study.protocol.arms if "link" in used else (), 1):
        if factor.id in arm.components and not study.protocol.has_toolbox(number):
            reader.complain(file, place, f"its link needs toolbox = true in the arm {arm.id}")
    for each in linked:  # its segments are counted as those of any other link
        as_link = re.compile(rf"{{{{\s*{each.link_placeholder}\s*}}}}")
        wording = {language: as_link.sub("{{ link }}", words) for language, words in wording.items()}
        used = used | {"link"}
    check_sms(reader, file, place, wording, used, study.protocol.texting.max_segments)


def _most_days(span: Span) -> int:
    firsts = (date(2023 + month // 12, month % 12 + 1, 1) for month in range(48))
    return (
        max((day + relativedelta(months=span.months) - day) // timedelta(days=1) for day in firsts)
        + span.days
    )


def _never_due(text: ProgrammeText, protocol: Protocol, factor: Factor) -> Iterator[str]:
    arms = [arm for arm in protocol.arms if factor.id in arm.components]
    wait = max((_most_days(arm.starts.get(factor.id, Span())) for arm in arms), default=0)
    first, last = text.span
    first -= 6 * (text.week is not None)  # day 0 may be a Sunday
    lasts = _most_days(protocol.intervention.lasts)
    if text.from_date:
        if (given := next((each for each in protocol.dates if each.id == text.from_date), None)) is None:
            yield f"from_date: {text.from_date!r} is not one of the [[dates]] in study.toml"
            return
        first, last = first + given.earliest_day - wait, None if last is None else last + given.latest_day
    if last is not None and last < 0:
        yield "is never sent: it falls before the component starts"
    if first > lasts and not text.until_start_of:
        yield f"is never sent: it falls after intervention.lasts, which is at most {lasts} days"
    if text.until_start_of and not any(text.until_start_of in arm.starts for arm in arms):
        yield f"until_start_of: {text.until_start_of!r} starts late in no arm that has {factor.id}"
    if (
        text.weekday
        and not text.is_on_one_day
        and not set(text.weekday) & set(protocol.texting.hours.weekdays)
    ):
        yield "is never sent: texting.hours has none of its weekdays"


def _over_before_late_start(text: ProgrammeText, protocol: Protocol, factor: Factor) -> Iterator[str]:
    """A date's limits count from randomisation, so a waiting list can start after all that it times."""
    given, last = protocol.dates_by_id.get(text.from_date or ""), text.span[1]
    if given is None or last is None:
        return
    for arm in protocol.arms:
        if factor.id in arm.starts and given.latest_day + last < _most_days(arm.starts[factor.id]):
            yield (
                f"is never sent in the arm {arm.id}, which starts too late for {given.id}; "
                "give that arm a component and a date of its own"
            )


def _not_as_written(programme: Programme, text: ProgrammeText, protocol: Protocol) -> Iterator[str]:
    hours = protocol.texting.hours
    for window in programme.times_of(text):
        if window.closes < hours.opens or window.opens >= hours.closes:
            yield f"{window} is outside texting.hours, so the text waits until they open"
    if closed := [name for name in text.weekday if name not in hours.weekdays]:
        yield f"texting.hours is closed on {', '.join(closed)}"
