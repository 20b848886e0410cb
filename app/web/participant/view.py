"""A `View` renders a page in the reader's language. A `Visit` is a view opened through a personal link."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from functools import cache, lru_cache
from urllib.parse import urlencode

from babel import Locale
from babel.dates import format_date
from babel.numbers import format_currency, format_decimal
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app.enrolment import renewal
from app.intervention.relevance import Relevance
from app.lazy import lazy
from app.link_purpose import Purpose
from app.participants import choices, links
from app.participants.models import Participant
from app.questionnaires.sheets import Sheet
from app.safety import answer_rules
from app.service import Tx
from app.study.fields import Text
from app.study.rules import Values
from app.study.safety import URGENT_WORDS
from app.web.guards import public, service_of
from app.web.participant import safety_notices
from app.web.participant.phone_links import phone_links
from app.web.rendering import templates

# The parts of a query that a change of language keeps.
_PLACE_KEEPING = ("page", "edit", "example", "later", safety_notices.PARAMETER)


@lru_cache(maxsize=4096)
def _day_name(day: date, pattern: str, language: str) -> str:
    return format_date(day, pattern, locale=language)


@cache
def _language_name(code: str) -> str:
    return str(Locale(code).display_name).capitalize()


class LinkClosed(Exception):
    """The link is unknown or revoked, or its owner has withdrawn. The page does not say which."""


def link_router(purpose: Purpose) -> APIRouter:
    guard = public("the link is the key")
    return APIRouter(prefix=f"/{purpose}/{{token}}", dependencies=[guard], include_in_schema=False)


class View:
    """`?lang=` changes no data: it follows the page's links until a form is posted."""

    root = ""  # the toolbox's address, on its pages
    seen = ""  # the page's name for the beacon, if its views are recorded
    answers_later = False  # whether a request for new consent has been put off, which follows the links
    links_to_consent = False  # for someone who has no settings page
    language_name = staticmethod(_language_name)

    def __init__(self, request: Request, usual_language: str | None = None, base: str = "") -> None:
        service = service_of(request)
        self.request = request
        self.study = service.study
        self.number = service.settings.study_number
        self.phone_links = phone_links(self.study.protocol.phone_numbers)
        self.base = base
        self.usual_language = self.study.language(usual_language)
        asked = request.query_params.get("lang", "").lower()
        self.language = asked if asked in self.study.protocol.languages else self.usual_language
        self.safety: set[str] = set()  # the safety notices for this page, or for the one it redirects to

    def t(self, key: str, /, **values: object) -> str:
        return self.say(self.study.words[key], **values)

    def say(self, text: Text, /, **values: object) -> str:
        return self.phone_links.mark(self.study.fill(text, self.language, **values), text[self.language])

    def figure(self, number: float, decimals: int = 1, *, grouped: bool = True) -> str:
        pattern = ("#,##0" if grouped else "0") + ("." + "#" * decimals if decimals else "")
        return format_decimal(number, pattern, locale=self.language)

    def money(self, amount: float, currency: str) -> str:
        pattern = Locale(self.language).currency_formats["standard"].pattern.replace("¤#", "¤\u00a0#")
        return format_currency(
            amount, currency, pattern.replace(".00", ""), self.language, currency_digits=False
        )

    def day(self, when: date | datetime, pattern: str = "d MMMM") -> str:
        return _day_name(
            self.study.calendar.day(when) if isinstance(when, datetime) else when, pattern, self.language
        )

    def href(self, path: str = "", /, **query: object) -> str:
        return self._address(self.base + path, query)

    def top(self, path: str = "") -> str:
        """Returns the address of a page, relative to the toolbox's home page."""
        return self._address(self.root + path, {})

    def _address(self, path: str, query: dict[str, object]) -> str:
        if self.language != self.usual_language:
            query["lang"] = self.language
        if self.answers_later:
            query["later"] = 1
        return f"{path}?{urlencode(query)}" if query else path

    def languages(self) -> dict[str, str]:
        return {code: _language_name(code) for code in self.study.protocol.languages}

    def other_languages(self) -> list[tuple[str, str, str]]:
        """Returns the code and name of each other language, and this page's address in it."""
        query = {name: value for name, value in self.request.query_params.items() if name in _PLACE_KEEPING}
        return [
            (code, name, "?" + urlencode({**query, "lang": code}))
            for code, name in self.languages().items()
            if code != self.language
        ]

    def advise(self, sheet: Sheet, values: Values | None = None) -> None:
        """Safety rules are for the trial's participants, so only a Visit has advice to give."""

    def safety_notices(self) -> list[tuple[str, str, str]]:
        notices = safety_notices.worded(self.study, self.safety, self.language)
        return [(name, title, self.phone_links.mark(advice)) for name, title, advice in notices]

    def html(self, template: str, /, **context: object) -> str:
        page = templates.get_template(f"participant/{template}.html")
        return self.phone_links.link(page.render(view=self, t=self.t, say=self.say, **context))

    def page(self, template: str, /, *, status: int = 200, **context: object) -> Response:
        return HTMLResponse(self.html(template, **context), status)

    def form(
        self,
        template: str,
        typed: Mapping[str, object],
        errors: Mapping[str, str] | None = None,
        **context: object,
    ) -> Response:
        """Renders a form. A refused form keeps what the participant entered."""
        return self.page(template, status=422 if errors else 200, typed=typed, errors=errors or {}, **context)

    def notice(self, name: str, /, *, status: int = 200, **values: object) -> Response:
        title, body = self.t(f"notice.{name}.title"), self.t(f"notice.{name}.body", **values)
        return self.page("notice", status=status, title=title, body=body)

    def redirect(self, path: str = "", /, *, anchor: str = "", **query: object) -> Response:
        return self.redirect_to(self.base + path, anchor=anchor, **query)

    def redirect_home(self) -> Response:
        return self.redirect_to(self.root)

    def redirect_to(self, path: str, /, *, anchor: str = "", **query: object) -> Response:
        return RedirectResponse(self._address(path, query) + (anchor and f"#{anchor}"), 303)


class Visit(View):
    def __init__(self, request: Request, tx: Tx, person: Participant, base: str, wave: str) -> None:
        super().__init__(request, person.language, base)
        self.tx = tx
        self.person = person
        self.wave = wave
        self.answers_later = "later" in request.query_params
        if request.method != "POST" and (codes := request.query_params.get(safety_notices.PARAMETER)):
            self.safety = safety_notices.decode(tx, person, codes)

    @lazy
    def relevance(self) -> Relevance:
        return Relevance(self.tx, self.person)

    def advise(self, sheet: Sheet, values: Values | None = None) -> None:
        """Puts the advice on these values, or else on the whole sheet, on the next page."""
        self.safety.update(rule.id for rule in answer_rules.rules_that_hold(self.tx, sheet, values))

    def advise_after_double_tap(self, sheet: Sheet) -> None:
        """A second tap on a form's last button replaces the page that had the advice."""
        if answer_rules.may_repeat_advice(self.tx, sheet):
            self.advise(sheet)

    def check_for_urgent_words(self, sheet: Sheet, posted: Mapping[str, str]) -> None:
        """Runs before the answers are validated, so that a refused form cannot hide urgent words."""
        if answer_rules.flag_urgent_words(self.tx, self.person, sheet, posted):
            self.safety.add(URGENT_WORDS)

    def redirect_to(self, path: str, /, *, anchor: str = "", **query: object) -> Response:
        if self.safety:
            query[safety_notices.PARAMETER] = safety_notices.encode(self.tx, self.person, self.safety)
        return super().redirect_to(path, anchor=anchor, **query)

    def ask_for_consent(self) -> Response | None:
        """Leads to the request for new consent, if the person is to see it before this page."""
        if renewal.open_request(self.tx, self.person) is None:
            return None
        # A form that was open when the request came is still saved.
        self.answers_later |= self.request.method == "POST"
        if self.answers_later and not renewal.must_answer_first(self.tx, self.person):
            return None
        self.answers_later = False
        return self.redirect_to(f"{self.root or self.base}/consent/renew")

    def keep_language(self, language: str | None = None) -> None:
        choices.set_language(self.tx, self.person, language or self.language)
        self.language = self.usual_language = self.person.language


@contextmanager
def visiting(request: Request, purpose: Purpose, token: str) -> Iterator[Visit]:
    """A GET only reads. A POST holds the person's lock and commits before it is answered."""
    service, writes = service_of(request), request.method == "POST"
    with service.write() if writes else service.read() as tx:
        if (found := links.holder(tx, purpose, token, lock=writes)) is None:
            raise LinkClosed
        visit = Visit(request, tx, found[0], f"/{purpose}/{links.trimmed(token)}", found[1])
        if writes:
            visit.keep_language()
        yield visit
