"""study.toml: who may join, what is randomised, and when things happen."""

import re
from datetime import time
from functools import cached_property
from typing import Literal, Self
from zoneinfo import ZoneInfo, available_timezones

import phonenumbers
from babel import localedata
from pydantic import AliasChoices, Field, field_validator, model_validator

from app.study.arms import Arm, Randomisation
from app.study.compensation import Compensation
from app.study.consent import ConsentRules
from app.study.design import Design
from app.study.fields import WEEKDAYS, Frozen, Name, Span, Text, WallTime, Weekday, refuse_repeats
from app.study.personal_dates import PersonalDate
from app.study.retention import Retention
from app.study.rules import Rule
from app.study.staff_forms import StaffForm
from app.study.tools import ToolName, content_model


class Enrolment(Frozen):
    codes: tuple[str, ...] = Field(min_length=1)  # the first is the one that our own texts name
    remind_after_hours: int = Field(24, ge=1, le=24 * 30)
    erase_after_days: int = Field(30, ge=1, le=3650)

    @field_validator("codes")
    @classmethod
    def _can_be_texted(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        for code in codes:
            if not code.isalnum() or code.isdigit() or len(code) > 30:
                raise ValueError(f"{code!r} must be one word of up to 30 letters and digits, not a number")
        refuse_repeats((code.upper() for code in codes), "code")
        return tuple(code.upper() for code in codes)


class Eligibility(Frozen):
    all_of: dict[Name, Rule] = {}
    any_of: dict[Name, Rule] = {}

    @property
    def criteria(self) -> dict[str, Rule]:
        return self.all_of | self.any_of


class Factor(Frozen):
    id: Name
    tool: ToolName  # which of the product's tools a person gets when the factor is present
    title: Text = {}  # only a component with pages needs a title and a summary
    summary: Text = {}


class Behaviour(Frozen):
    id: Name
    title: Text
    picture: str | None = None  # in the study's media folder
    caution: Text | None = None  # Markdown, shown wherever a tool invites a change in it
    criteria: tuple[Name, ...] = ()  # meeting one of these eligibility criteria makes it the person's own
    when: Rule | None = None  # if it fails, the behaviour does not apply to the person at all
    caution_when: Rule | None = None

    @model_validator(mode="after")
    def _has_a_caution_to_show(self) -> Self:
        if self.caution_when and not self.caution:
            raise ValueError("caution_when goes with caution")
        return self


class Hours(Frozen):
    opens: WallTime
    closes: WallTime
    weekdays: tuple[Weekday, ...] = Field(WEEKDAYS, min_length=1)

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        if self.opens >= self.closes:
            raise ValueError("opens must come before closes")
        return self


class Intervention(Frozen):
    lasts: Span
    tailored: bool = False  # switches on the tailoring that has no key of its own
    weekly_day: Weekday = "sunday"
    weekly_time: WallTime = time(15)
    weekly_stale_after_hours: int = Field(24, ge=1, le=24 * 6)


class Step(Frozen):
    day: int = Field(ge=0)
    action: Literal["invite", "remind", "ask_by_text", "call"]


class Wave(Frozen):
    id: Name
    title: Text
    after: Span
    from_date: Name | None = None  # a personal date, which `after` counts from in place of randomisation
    time: WallTime
    steps: tuple[Step, ...] = Field(min_length=1)
    closes_on_day: int = Field(le=3650)
    grace_days: int = Field(1, ge=0, le=365)
    primary_items: tuple[Name, ...] = ()  # what a caller or the text questions ask; every item if empty

    @model_validator(mode="after")
    def _is_a_ladder(self) -> Self:
        days = [*(step.day for step in self.steps), self.closes_on_day]
        if days != sorted(set(days)):
            raise ValueError("each step needs a later day than the one before, and closes_on_day the latest")
        if self.steps[0].action != "invite" or any(step.action == "invite" for step in self.steps[1:]):
            raise ValueError("the first step, and no other, is invite")
        return self


_DAYTIME = Hours(opens=time(8), closes=time(21))


class Calls(Frozen):
    hours: Hours = _DAYTIME
    max_attempts: int = Field(5, ge=1, le=100)
    hours_apart: int = Field(20, ge=0, le=24 * 30)
    claim_minutes: int = Field(20, ge=1, le=24 * 60)


class Texting(Frozen):
    hours: Hours = _DAYTIME
    max_segments: int = Field(3, ge=1, le=10)  # for the study's own messages, link included
    ask_again: int = Field(2, ge=0, le=5)


class Protocol(Frozen):
    name: str = Field(min_length=1, max_length=40)
    languages: tuple[str, ...] = Field(min_length=1)  # the first is the default
    timezone: str
    countries: tuple[str, ...] = Field(min_length=1)
    phone_numbers: tuple[str, ...] = ()  # tappable wherever a page's wording has them, written like this
    enrolment: Enrolment
    eligibility: Eligibility = Eligibility()
    # Written as [[factors]] in a factorial design, and as [[components]] beside [[arms]].
    factors: tuple[Factor, ...] = Field(
        (), max_length=10, validation_alias=AliasChoices("factors", "components")
    )
    arms: tuple[Arm, ...] = Field((), max_length=64)
    dates: tuple[PersonalDate, ...] = ()
    staff_forms: tuple[StaffForm, ...] = ()
    behaviours: tuple[Behaviour, ...] = ()
    randomisation: Randomisation = Randomisation()
    # If left out, which only a study without a toolbox may do, it lasts until the last wave closes.
    intervention: Intervention = Intervention(lasts=Span())
    texting: Texting = Texting()
    calls: Calls = Calls()
    waves: tuple[Wave, ...] = Field(min_length=1)
    consent: ConsentRules = ConsentRules()
    compensation: Compensation | None = None
    retention: Retention = Retention()

    @field_validator("languages")
    @classmethod
    def _known_languages(cls, languages: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [code for code in languages if not (code.isalpha() and localedata.exists(code))]:
            raise ValueError(f"not a language code such as sv: {', '.join(unknown)}")
        return languages

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name not in available_timezones():
            raise ValueError(f"{name!r} is not a time zone such as Europe/Stockholm")
        return name

    @field_validator("countries")
    @classmethod
    def _known_countries(cls, countries: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := set(countries) - phonenumbers.SUPPORTED_REGIONS:
            raise ValueError(f"not a country code such as SE: {', '.join(sorted(unknown))}")
        return countries

    @field_validator("phone_numbers")
    @classmethod
    def _can_be_dialled(cls, numbers: tuple[str, ...]) -> tuple[str, ...]:
        for number in numbers:
            if not re.fullmatch(r"\+?[0-9](?:[ -]?[0-9]){2,14}", number):
                raise ValueError(f'{number!r} is not a phone number such as "112" or "020-84 00 00"')
        return numbers

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        refuse_repeats(self.design.components, "factors: id")
        refuse_repeats(
            [f.tool for f in self.factors if content_model(f.tool).has_weekly_form], "factors: tool"
        )
        refuse_repeats(["general", *(behaviour.id for behaviour in self.behaviours)], "behaviours: id")
        refuse_repeats(self.wave_ids, "waves: id")
        refuse_repeats(self.form_ids, "staff_forms: id")
        refuse_repeats([each.id for each in self.dates], "dates: id")
        refuse_repeats([*self.eligibility.all_of, *self.eligibility.any_of], "eligibility: name")
        self._check_arms()
        self._check_randomisation()
        if "intervention" not in self.model_fields_set:
            if any(map(self.has_toolbox, self.design.arms)):
                raise ValueError("intervention.lasts is missing; it says how long the toolbox is open")
            object.__setattr__(self, "intervention", Intervention(lasts=self._until_last_wave_closes()))
        return self

    def _check_arms(self) -> None:
        if not (self.factors or self.arms):
            raise ValueError("declare [[arms]], or [[factors]] for a factorial design")
        if len(self.arms) == 1:
            raise ValueError("arms: a trial needs at least two; the first is the control")
        refuse_repeats((arm.id for arm in self.arms), "arms: id")
        for arm in self.arms:
            if unknown := [name for name in arm.components if name not in self.design.components]:
                raise ValueError(f"arms[{arm.id}].components: {', '.join(unknown)} is not in [[components]]")
        for factor in self.factors if self.arms else ():
            if not any(factor.id in arm.components for arm in self.arms):
                raise ValueError(f"components[{factor.id}] is in no arm, so nobody would get it")
        for factor in self.factors:
            if content_model(factor.tool).has_pages and not (factor.title and factor.summary):
                raise ValueError(f"{factor.id} has pages, so it needs a title and a summary for its tile")
        if taken := sorted(self.design_columns & set(self.design.components)):
            raise ValueError(f"{taken[0]} is the name of a column that describes the allocation")

    def _check_randomisation(self) -> None:
        rules, slots = self.randomisation, len(self.design.slots)
        what = f"{slots}, the sum of the ratios," if self.arms else f"the {slots} conditions"
        for size in rules.block_sizes:
            if not 0 < size <= 4096 or size % slots:
                raise ValueError(
                    f"randomisation.block_sizes: {size} is not a multiple of {what} between 1 and 4096"
                )
        by_chance = min((arm.ratio for arm in self.arms), default=1) / slots
        if rules.method == "minimisation" and rules.probability <= by_chance:
            raise ValueError(f"randomisation.probability must be above {by_chance:.2g}, which is pure chance")

    def _until_last_wave_closes(self) -> Span:
        latest = {date.id: date.latest_day for date in self.dates}
        ends = [
            (wave.after.months, wave.after.days + wave.closes_on_day + latest.get(wave.from_date or "", 0))
            for wave in self.waves
        ]
        months, days = max(ends, key=lambda end: 30.44 * end[0] + end[1])
        return Span(months=months, days=min(max(days, 1), 3650))

    def has_toolbox(self, number: int) -> bool:
        if (arm := self.design.arm(number)).toolbox is not None:
            return arm.toolbox
        return arm.weekly_link or any(
            content_model(factor.tool).has_pages for factor in self.factors if factor.id in arm.components
        )

    @property
    def design_columns(self) -> set[str]:
        """The columns that named arms, strata and clusters add to the exports."""
        rules = self.randomisation
        used = {"arm": self.arms, "stratum": rules.strata, "cluster": rules.cluster}
        return {name for name, is_used in used.items() if is_used} | {f"stratum_{n}" for n in rules.strata}

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def design(self) -> Design:
        return Design(tuple(factor.id for factor in self.factors), self.arms)

    @cached_property
    def programmes(self) -> tuple[Factor, ...]:
        return tuple(factor for factor in self.factors if factor.tool == "programme")

    @cached_property
    def wave_ids(self) -> tuple[str, ...]:
        """The baseline, then the follow-ups."""
        return ("baseline", *(wave.id for wave in self.waves))

    @cached_property
    def staff_form_ids(self) -> tuple[str, ...]:
        return tuple(form.id for form in self.staff_forms)

    @cached_property
    def form_ids(self) -> tuple[str, ...]:
        """The waves, then the staff forms: all that can be a row's `wave` in the exports."""
        return (*self.wave_ids, *self.staff_form_ids)

    @cached_property
    def dates_by_id(self) -> dict[str, PersonalDate]:
        return {each.id: each for each in self.dates}

    def wave(self, wave_id: str) -> Wave:
        return next(wave for wave in self.waves if wave.id == wave_id)
