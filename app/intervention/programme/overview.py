"""This module lists a programme's calendar, for those who review the study."""

from dataclasses import dataclass

from app.intervention.programme.texts import Programme, ProgrammeText
from app.study.fields import WEEKDAYS, Text
from app.study.messages import ALWAYS_KNOWN
from app.study.sms_encoding import segments
from app.study.templates import fill, placeholders
from app.study.wording import SAMPLE_LINK


@dataclass(frozen=True)
class CalendarEntry:
    days: str  # such as "day 1 to 28, every 2 days, from quit_date"
    times: str  # such as "08:00, 12:00-14:00"
    rule: str
    text: ProgrammeText
    options: list[ProgrammeText]  # all that it can draw, including from the banks that those draw from
    segments: int  # of the longest wording, in any language


def calendar_of(programme: Programme) -> list[CalendarEntry]:
    """Returns an entry for each placed text, by date counted from and then by first day and time."""

    def place(text: ProgrammeText) -> tuple[object, ...]:
        weekday = min(map(WEEKDAYS.index, text.weekday), default=0) if text.week is not None else 0
        return text.from_date or "", text.span[0] + weekday, min(w.opens for w in programme.times_of(text))

    entries = []
    for text in sorted(programme.placed, key=place):
        options = options_of(programme, text)
        longest = max((segments_of(each.text) for each in (text, *options) if each.text), default=0)
        times = ", ".join(map(str, programme.times_of(text)))
        entries.append(CalendarEntry(_days(text), times, str(text.when or ""), text, options, longest))
    return entries


def options_of(programme: Programme, text: ProgrammeText) -> list[ProgrammeText]:
    banks = [text.draw] if text.draw else []
    for bank in banks:  # the list grows as further banks are found
        drawn = dict.fromkeys(option.draw for option in programme.banks.get(bank, ()))
        banks += [name for name in drawn if name and name not in banks]
    return [option for bank in banks for option in programme.banks.get(bank, ())]


def segments_of(wording: Text) -> int:
    """Counts with a link of usual length, and eight letters for any other placeholder."""
    names = ALWAYS_KNOWN.union(*map(placeholders, wording.values()))
    samples = dict.fromkeys(names, "x" * 8) | {"link": SAMPLE_LINK}
    return max(segments(fill(source, **samples)) for source in wording.values())


def _days(text: ProgrammeText) -> str:
    unit, first, last = (
        ("day", text.day, text.until) if text.week is None else ("week", text.week, text.until_week)
    )
    end = f" to {last}" if last is not None else " onwards" if text.span[1] is None else ""
    parts = [
        f"{unit} {first}{end}",
        text.every and text.every > 1 and f"every {text.every} days",
        text.per_week and f"{text.per_week} a week on random days",
        (" or " if text.per_week else " and ").join(name.title() for name in text.weekday),
        text.from_date and f"from {text.from_date}",
        text.until_start_of and f"until {text.until_start_of} starts",
    ]
    return ", ".join(str(part) for part in parts if part)
