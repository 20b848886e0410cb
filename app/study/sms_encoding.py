"""How a text is encoded and split on the mobile network (3GPP TS 23.038), which sets its cost."""

import unicodedata

_BASIC = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_EXTENSION = frozenset("\f^{}\\[~]|€")  # each is sent as an escape and a code
_GSM = _BASIC | _EXTENSION

_PLAIN = {
    '"': "“”„‟«»″",
    "'": "‘’‚‛‹›′´ʼ",
    "-": "\u2010\u2011\u2012\u2013\u2014\u2015\u2212•",
    "...": "…",
    " ": "\t\u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f",
    "\n": "\u2028\u2029",
    "": "\u00ad\u200b\u2060\ufeff",  # invisible; the joiner inside emoji is left alone
}
_TO_PLAIN = {ord(fancy): plain for plain, group in _PLAIN.items() for fancy in group}


def segments(text: str) -> int:
    """The number of parts that the text is sent and billed as; at least one."""
    if _GSM.issuperset(text):
        if len(text) <= 160 and _EXTENSION.isdisjoint(text):
            return 1
        return _parts([2 if char in _EXTENSION else 1 for char in text], alone=160, joined=153)
    return _parts([2 if ord(char) > 0xFFFF else 1 for char in text], alone=70, joined=67)


def _parts(widths: list[int], *, alone: int, joined: int) -> int:
    if sum(widths) <= alone:
        return 1
    parts, used = 1, 0
    for width in widths:
        if used + width > joined:  # a wide character moves whole to the next part
            parts, used = parts + 1, 0
        used += width
    return parts


def outside_gsm(text: str) -> list[str]:
    """The characters that force the costlier UCS-2, each once, in order of appearance."""
    return [char for char in dict.fromkeys(text) if char not in _GSM]


def plain_punctuation(text: str) -> str:
    """Undoes a word processor's typography. For the study's texts, never a participant's own."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFC", text).translate(_TO_PLAIN))
