"""A form's logic, given some answers: what is shown, what is next, what counts."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from datetime import date
from functools import cached_property, lru_cache

from app.questionnaires.scoring import with_scores
from app.questionnaires.values import Unreadable, read_value
from app.study.invalid_answer import InvalidAnswer
from app.study.item_types import option_column
from app.study.questionnaires import BASELINE
from app.study.rules import Value, Values, key_of
from app.study.structure import meaning_of
from app.study.study import Study


class Form:
    def __init__(self, study: Study, name: str, pages: Sequence[str] | None = None) -> None:
        """`pages` puts the form's pages in another order."""
        self.study = study
        self.name = name
        declared = self.declared = study.questionnaires
        # Each page's questions and descriptive text. A page of text alone joins the next, or the last.
        self.layout: dict[str, tuple[str, ...]] = {}
        self.pages: dict[str, tuple[str, ...]] = {}
        waiting: tuple[str, ...] = ()
        for page in pages or declared.forms[name]:
            waiting += tuple(filter(declared.is_on, declared.pages[page].items))
            if asked := tuple(item for item in waiting if declared.items[item].item_type.is_asked):
                self.pages[page], self.layout[page], waiting = asked, waiting, ()
        if self.layout:
            self.layout[next(reversed(self.layout))] += waiting
        self.items = {name: declared.items[name] for items in self.pages.values() for name in items}
        # A wave is complete without what only some arms are asked, or its state would show the arm.
        secret = study.arm_dependent if name in study.answered_once else ()
        self.common = [item for item in self.items if item not in secret]
        shown = (item for items in self.layout.values() for item in items)
        gates = {item: gate.within(name) for item in shown if (gate := declared.items[item].show_if)}
        self._gates = {
            item: gate
            for item, gate in gates.items()
            if all(
                wave or part in self.items or part in study.person_names for wave, part in gate.references()
            )
        }
        # What each gate waits for. A value of another wave is there or missing, and is not waited for.
        self._awaited = {
            item: {part for wave, part in gate.references() if not wave} for item, gate in self._gates.items()
        }
        self._outward = {item for item, gate in self._gates.items() if not gate.keys() <= self.items.keys()}
        self._own_keys = {part: key_of(part, wave) for wave, part in study.named_values if wave == name}
        self._other_keys = {key_of(part, wave) for wave, part in study.named_values if wave != name}
        self._checkboxes = {name: item for name, item in self.items.items() if item.item_type.takes_several}
        self._of_other_waves: Values = {}
        self._of_person: Values = {}

    @property
    def needs_facts(self) -> bool:
        return bool(self._outward or self._other_keys)

    def given(self, facts: Values) -> "Form":
        """The form for one person, whose arm and other waves its gates and scores may read."""
        if not self.needs_facts:
            return self
        form = copy(self)
        form._of_other_waves = {key: facts.get(key) for key in self._other_keys}
        form._of_person = {name: facts[name] for name in self.study.person_names & facts.keys()}
        return form

    @cached_property
    def meanings(self) -> dict[str, str]:
        """A page carries these, so that its answers are not read by an item that has since changed."""
        return {name: meaning_of(name, item) for name, item in self.items.items()}

    def hidden(self, answers: Values) -> set[str]:
        """Items whose gate is answered and shut. One behind an unanswered gate may yet be asked."""
        return self._hidden({**self._of_person, **answers})

    def _hidden(self, answers: Values) -> set[str]:
        hidden: set[str] = set()
        shown = {**self._of_other_waves, **answers}
        for name, gate in self._gates.items():
            if all(part in shown or part in hidden for part in self._awaited[name]) and not gate.holds(shown):
                hidden.add(name)
                shown.pop(name, None)
        return hidden

    def page_of(self, name: str) -> str:
        return next(page for page, items in self.layout.items() if name in items)

    def on_page(self, page: str, answers: Values) -> tuple[str, ...]:
        """All that the page may show, whatever is answered on it."""
        hidden = self.hidden({name: value for name, value in answers.items() if name not in self.pages[page]})
        return tuple(name for name in self.layout[page] if name not in hidden)

    def hidden_on(self, page: str, answers: Values, values: Values) -> set[str]:
        """What does not apply if the page is sent with these values, and the rest of it is left empty."""
        return self.hidden({**answers, **dict.fromkeys(self.pages[page]), **values}) & {*self.layout[page]}

    def gates_on(self, page: str) -> dict[str, set[str]]:
        """Each item that depends on its own page, and the items there that it depends on."""
        own = {*self.pages[page]}
        found = {name: self._awaited[name] & own for name in self.layout[page] if name in self._gates}
        return {name: gates for name, gates in found.items() if gates}

    def shown_pages(self, answers: Values) -> dict[str, tuple[str, ...]]:
        hidden = self.hidden(answers)
        pages = {page: tuple(i for i in items if i not in hidden) for page, items in self.pages.items()}
        return {page: items for page, items in pages.items() if items}

    def unanswered(self, answers: Values, among: Iterable[str] = ()) -> list[str]:
        """By default among the items that every arm is asked."""
        hidden, wanted = self.hidden(answers), set(among) or set(self.common)
        return [name for name in self.items if name in wanted and name not in answers and name not in hidden]

    def first_open_page(self, answers: Values) -> str | None:
        missing = set(self.unanswered(answers, self.items))
        return next((page for page, items in self.pages.items() if not missing.isdisjoint(items)), None)

    def read(
        self, items: Iterable[str], typed: Mapping[str, str], today: date | None = None
    ) -> tuple[dict[str, Value | None], dict[str, Unreadable]]:
        """What could be understood, and why the rest could not."""
        values, errors, dates = {}, {}, self.study.protocol.dates_by_id
        for name in items:
            try:
                values[name] = read_value(
                    self.items[name], typed.get(name, ""), self.study.keywords.numbers, today
                )
                if today and values[name] and self.name == BASELINE and name in dates:
                    dates[name].check(date.fromisoformat(str(values[name])), today)
            except InvalidAnswer as error:
                values.pop(name, None)
                errors[name] = Unreadable(error.cause, error.limits)
        return values, errors

    def results(self, answers: Values) -> dict[str, Value | None]:
        """Answers, what skipped items count as, scores, and 1 or 0 for each checkbox that was shown."""
        # An answer that was given stays, even if another wave has since been corrected.
        hidden = self._hidden(answers) - (self._outward & answers.keys())
        skipped = {name: self.items[name].skipped_value for name in hidden & self.items.keys()}
        boxes = {
            option_column(name, code): int(item.has_code(answers[name], code))
            for name, item in self._checkboxes.items()
            if name in answers and name not in skipped
            for code in item.codes
        }
        values = {**self._of_other_waves, **answers, **skipped}
        return with_scores(self.declared, values, self.name, self._own_keys) | boxes


@lru_cache(maxsize=256)
def form_of(study: Study, name: str) -> Form:
    return Form(study, name)
