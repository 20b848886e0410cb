"""Normalises phone numbers."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import phonenumbers
from phonenumbers import PhoneNumberType

# Texts to other kinds of number, premium-rate above all, can cost the study money.
_PERSONAL = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE, PhoneNumberType.FIXED_LINE)
_LONGEST_CACHED = 200


def personal_number(written: str, countries: Sequence[str]) -> str | None:
    """The number in E.164, or None unless it is a person's number in one of the countries."""
    read = _read if len(written) <= _LONGEST_CACHED else _read.__wrapped__
    return read(written, tuple(countries))


@lru_cache(maxsize=4096)  # each text asks, on its way in and out
def _read(written: str, countries: tuple[str, ...]) -> str | None:
    # Numbers copied from a phone's contacts carry invisible direction marks.
    written = "".join(c for c in unicodedata.normalize("NFKC", written) if unicodedata.category(c) != "Cf")
    # The library would read a sender's name as the digits under its letters.
    if not re.fullmatch(r"[\d\s+()./\u2010-\u2015-]{6,40}", written):
        return None
    for candidate in (written, f"+{written.strip()}"):
        try:
            number = phonenumbers.parse(candidate, countries[0])
        except phonenumbers.NumberParseException:
            continue
        if (
            phonenumbers.region_code_for_number(number) in countries
            and phonenumbers.number_type(number) in _PERSONAL
        ):
            return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)
    return None
