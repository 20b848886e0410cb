import re

from hypothesis import given
from hypothesis import strategies as st

from app.participants.numbers import personal_number


def test_a_number_pasted_from_contacts():
    assert personal_number("\u202a+46\u00a070\u2011174 06 05\u202c", ["SE"]) == "+46701740605"


def test_a_study_in_two_countries():
    assert personal_number("+47 912 34 567", ["SE", "NO"]) == "+4791234567"
    assert personal_number("4791234567", ["SE", "NO"]) == "+4791234567"


@given(
    st.text() | st.text("0123456789+-() ٣²", max_size=20) | st.from_regex(r"(\+46|0|46|0046)7[0-9 -]{7,11}")
)
def test_any_sender_is_refused_or_has_one_spelling(written):
    number = personal_number(written, ["SE"])
    assert number is None or (
        re.fullmatch(r"\+46\d{6,12}", number) and personal_number(number, ["SE"]) == number
    )


def test_all_of_a_long_text_is_read():
    padded = "+46701740605" + "\u202c" * 300
    assert personal_number(padded, ["SE"]) == "+46701740605"
    assert personal_number(padded + "abc", ["SE"]) is None
