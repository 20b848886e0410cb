"""Checks that span files: every name that is used is declared, and usable where it stands."""

import re
from collections import Counter

from app.study.arm_checks import check_arms
from app.study.date_checks import check_dates_and_staff_forms
from app.study.files import Reader
from app.study.messages import ALWAYS_KNOWN
from app.study.piped_wording import check_piping, pipeable, piped_names
from app.study.protocol import Factor, Wave
from app.study.questionnaires import BASELINE, Questionnaires
from app.study.rule_checks import can_be_met, check_rule, check_tailoring_rule, not_in_wave, wave_keys
from app.study.rules import key_of
from app.study.safety import FILE as SAFETY
from app.study.safety import can_hold
from app.study.scores import Score
from app.study.showing_by_arm import check_showing_by_arm
from app.study.study import Study
from app.study.toolbox import content_file, explainers_file, texts_file, wording_in
from app.study.wording import check_fillable, check_media, check_placeholders

_STUDY, _FORMS = "study.toml", "questionnaires.toml"
# Columns and form fields of our own, which a study's names would shadow.
RESERVED = frozenset(
    {"participant_id", "wave", "mode", "contacts", "completed", "status", "signup_code", "eligible"}
    | {"randomised_at", "condition", "phase", "language", "consent", "page", "lang", "skip"}
    | {"signed_up_at", "stopped_at", "withdrawn_at", "erased_at", "started_at", "week", "component"}
    | {"redcap_event_name"}
)
_TOOLBOX_PAGES = frozenset({"guidelines", "help", "settings", "seen", "withdraw", "data", "toolbox"})
_OTHER_FILES = frozenset({"sources", "messages", "keywords"})  # beside the factors' own


def check_references(study: Study, reader: Reader) -> None:
    forms, before = study.questionnaires, len(reader.problems)
    for name in set(study.protocol.form_ids) - forms.forms.keys():
        reader.complain(_FORMS, f"forms.{name}", "is missing; each wave asks the form of its own name")
    has_its_waves = len(reader.problems) == before
    if not check_questionnaires(forms, reader, _FORMS, study) or not has_its_waves:
        return
    _check_names(study, reader)
    check_dates_and_staff_forms(study, reader)
    asked = _known_from(forms, BASELINE)
    check_arms(study, asked, reader)
    for name, rule in study.protocol.eligibility.criteria.items():
        check_rule(
            forms, rule, asked | {key_of(n, BASELINE) for n in asked}, reader, _STUDY, f"eligibility.{name}"
        )
    for wave in study.protocol.waves:
        _check_wave(study, wave, reader)
    check_showing_by_arm(study, reader)
    for factor in study.protocol.factors:
        if content := study.toolbox.content.get(factor.id):
            content.check_references(study, factor, asked, reader)
            _check_pieces(study, factor, reader)
    _check_behaviours(study, reader)
    _check_safety(study, reader)
    _check_plan(study, reader)


def _known_from(forms: Questionnaires, *asked: str) -> set[str]:
    """The items that these forms really ask, and the scores that follow from them."""
    known = set(filter(forms.is_on, forms.items_of(*asked)))
    for name, score in forms.scores.items():
        is_in_reach = score.waves <= {BASELINE} or {*asked} != {BASELINE}
        if score.own_names <= known and is_in_reach and any(score.belongs_in(f, forms.forms) for f in asked):
            known.add(name)
    return known


def _known_before(study: Study, form: str) -> set[str]:
    """What other forms may have supplied when this one is opened."""
    if form == BASELINE or form not in study.questionnaires.forms:  # the latter is the question-order study's
        return set()
    forms, waves = study.questionnaires, study.protocol.wave_ids
    # A wave that is timed from a personal date can come before or after any other.
    timed = [BASELINE, *(wave.id for wave in study.protocol.waves if not wave.from_date)]
    later = timed[timed.index(form) :] if form in timed else [form] if form in waves else []
    others = (other for other in forms.forms if other not in later)
    return {name for other in others for name in forms.with_their_scores(forms.items_of(other), other)}


def _check_pieces(study: Study, factor: Factor, reader: Reader) -> None:
    content = study.toolbox.content[factor.id]
    if not content.has_pages:  # a programme checks its own rules, which may name the arm
        return
    lists = [(content_file(factor), name, pieces) for name, pieces in content.pieces().items()]
    lists.append((texts_file(factor), "texts", study.toolbox.texts[factor.id]))
    lists.append((explainers_file(factor), "explainers", study.toolbox.explainers.get(factor.id, ())))
    for file, name, pieces in lists:
        for piece in pieces:
            check_tailoring_rule(study, piece.when, reader, file, f"{name}[{piece.id}].when", factor.id)


def check_questionnaires(forms: Questionnaires, reader: Reader, file: str, study: Study) -> bool:
    """Says whether every name in them is declared, which other checks rely on."""
    before = len(reader.problems)
    _check_declared(forms, reader, file)
    if len(reader.problems) > before:
        return False
    check_piping(forms, lambda form: _known_before(study, form), reader, file)
    may_pipe = {place for place, _, _ in pipeable(forms)}
    for table, entries in (("items", forms.items), ("pages", forms.pages)):
        for name, entry in entries.items():
            for place, text in wording_in(entry, f"{table}.{name}"):
                pipes = re.sub(r"(variants).*", r"\1", place) in may_pipe
                rest = {language: s for language, s in text.items() if not (pipes and piped_names(s))}
                check_fillable(reader, file, place, rest)
    for form in forms.forms:
        _check_form(forms, form, study.person_names, reader, file)
    known, elsewhere = set(forms.items), wave_keys(study)
    for name, score in forms.scores.items():
        usable = known | {key_of(part, w) for w, part in score.references if part in known} & elsewhere
        _check_score(forms, name, score, usable, reader, file)
        known.add(name)
    for name, item in forms.items.items():
        for rule in filter(None, (item.show_if, *(variant.when for variant in item.variants))):
            check_rule(forms, rule, {*forms.items, *elsewhere}, reader, file, f"items.{name}", study)
    return True


def _check_declared(forms: Questionnaires, reader: Reader, file: str) -> None:
    for name, item in forms.items.items():
        if item.instrument and item.instrument not in forms.instruments:
            reader.complain(file, f"items.{name}.instrument", f"there is no instrument {item.instrument!r}")
        for picture in item.pictures:
            if not reader.has(f"media/{picture.file}"):
                reader.complain(file, f"items.{name}.pictures", f"there is no file media/{picture.file}")
        for form in {form for variant in item.variants for form in variant.forms} - forms.forms.keys():
            reader.complain(file, f"items.{name}.variants", f"there is no form {form!r}")
    for name, page in forms.pages.items():
        check_media(reader, file, f"pages.{name}.intro", page.intro or {})
        for unknown in set(page.items) - forms.items.keys():
            reader.complain(file, f"pages.{name}.items", f"there is no item {unknown!r}")
    for name, pages in forms.forms.items():
        for unknown in set(pages) - forms.pages.keys():
            reader.complain(file, f"forms.{name}", f"there is no page {unknown!r}")


def _check_names(study: Study, reader: Reader) -> None:
    forms, factors = study.questionnaires, set(study.design.components)
    for name in (forms.items.keys() | forms.scores.keys()) & (RESERVED | factors):
        reader.complain(_FORMS, name, "is the name of a factor or a built-in column; choose another")
    for name in (name for name in (*forms.items, *forms.scores, *factors) if name.startswith("meets_")):
        file = _STUDY if name in factors else _FORMS
        reader.complain(file, name, "begins with meets_, as the eligibility columns do; choose another")
    for name in forms.items.keys() & forms.scores.keys():
        reader.complain(_FORMS, f"scores.{name}", "is also the name of an item")
    for name in factors & (RESERVED | _TOOLBOX_PAGES | _OTHER_FILES):
        reader.complain(
            _STUDY, f"factors[{name}]", "is the name of a built-in page, file or column; choose another"
        )
    words = study.keywords
    keywords = {word.upper() for word in (*words.stop, *words.pause, *words.start, *words.start_if_stopped)}
    for code in keywords & set(study.protocol.enrolment.codes):
        reader.complain(_STUDY, "enrolment.codes", f"{code} is also a word for stopping, pausing or starting")


def _check_form(
    forms: Questionnaires, form: str, of_person: frozenset[str], reader: Reader, file: str
) -> None:
    asked = Counter(item for page in forms.forms[form] for item in forms.pages[page].items)
    for name in (name for name, count in asked.items() if count > 1):
        reader.complain(file, f"forms.{form}", f"asks {name} twice")
    if not any(map(forms.is_on, asked)):
        reader.complain(file, f"forms.{form}", "asks nothing")
    earlier: set[str] = set()
    for page in forms.forms[form]:
        for name in forms.pages[page].items:
            rule = forms.items[name].show_if
            if rule and (late := (rule.within(form).keys() & asked.keys()) - earlier):
                cause = f"{', '.join(sorted(late))} must come earlier in the form {form}"
                reader.complain(file, f"items.{name}.show_if", cause)
            # A plain gate is ignored where its items are not asked. One that reads more must not be.
            if rule and any(wave or part in of_person for wave, part in rule.references()):
                own = {part for wave, part in rule.references() if wave in (None, form)}
                for part in sorted(own - asked.keys() - of_person):
                    cause = f"the form {form} does not ask {part}; say with wave which other form does"
                    reader.complain(file, f"items.{name}.show_if", cause)
            earlier.add(name)


def _check_score(
    forms: Questionnaires, name: str, score: Score, known: set[str], reader: Reader, file: str
) -> None:
    place = f"scores.{name}"
    if score.rule:
        check_rule(forms, score.rule, known, reader, file, place)
    for part in score.sum or score.product:
        item = forms.items.get(part.name)
        if part.name not in known:
            reader.complain(file, place, f"{part.name!r} is not an item or an earlier score")
        elif part.key not in known:
            reader.complain(file, place, not_in_wave(part.name, part.wave))
        elif item and not item.is_numeric:
            reader.complain(file, place, f"{part.name} is not a number")
        elif part.values and len(part.values) != (count := len(item.codes) if item else 0):
            reader.complain(file, place, f"{part.name} has {count} codes but {len(part.values)} values")


def _check_wave(study: Study, wave: Wave, reader: Reader) -> None:
    forms = study.questionnaires
    place, asked = f"waves[{wave.id}]", forms.items_of(wave.id)
    for name in set(wave.primary_items) - set(asked):
        reader.complain(_STUDY, f"{place}.primary_items", f"the wave does not ask {name!r}")
    if any(step.action == "ask_by_text" for step in wave.steps):
        for name in (set(wave.primary_items or asked) & set(asked)) - study.arm_dependent:
            if not forms.items[name].item_type.can_be_texted:
                cause = f"{name} is of the type {forms.items[name].type}, which cannot be asked by text"
                reader.complain(_STUDY, f"{place}.primary_items", cause)


def _check_behaviours(study: Study, reader: Reader) -> None:
    for behaviour in study.protocol.behaviours:
        if behaviour.picture and not reader.has(f"media/{behaviour.picture}"):
            cause = f"there is no file media/{behaviour.picture}"
            reader.complain(_STUDY, f"behaviours[{behaviour.id}].picture", cause)
        place = f"behaviours[{behaviour.id}]"
        for name in sorted(set(behaviour.criteria) - study.protocol.eligibility.criteria.keys()):
            reader.complain(_STUDY, f"{place}.criteria", f"{name!r} is not an eligibility criterion")
        check_tailoring_rule(study, behaviour.when, reader, _STUDY, f"{place}.when")
        check_tailoring_rule(study, behaviour.caution_when, reader, _STUDY, f"{place}.caution_when")
    for place, text in wording_in(study.protocol):
        check_placeholders(reader, _STUDY, place, text, ALWAYS_KNOWN)


def _check_safety(study: Study, reader: Reader) -> None:
    forms = study.questionnaires
    for place, text in wording_in(study.safety):
        check_placeholders(reader, SAFETY, place, text, ALWAYS_KNOWN)
        check_media(reader, SAFETY, place, text)
    in_use = forms.forms.keys() & {*study.answered_once, *study.design.components}
    elsewhere = wave_keys(study)
    known = [_known_from(forms, BASELINE, form) | elsewhere for form in in_use]
    for rule in study.safety.rules:
        place, before = f"rules[{rule.id}].when", len(reader.problems)
        check_rule(forms, rule.when, set().union(*known), reader, SAFETY, place)
        if len(reader.problems) > before:
            continue
        # A safety rule that can never hold would otherwise fail without anyone noticing.
        if not any(can_hold(rule.when, names) for names in known):
            reader.complain(SAFETY, place, "can never hold: no one form, with the baseline, asks all of it")
        for name, comparison in rule.when.comparisons():
            if not can_be_met(name, comparison, forms.items.get(name)):
                reader.complain(SAFETY, place, f"no value that {name} can take meets {comparison}")


def _check_plan(study: Study, reader: Reader) -> None:
    if study.plan is None:
        return
    named, forms, waves = study.plan.references(), study.questionnaires, study.answered_once
    for wave in sorted(set(named.waves) - set(waves)):
        reader.complain("analysis.toml", wave, "is not a wave of study.toml")
    for criterion in sorted(set(named.criteria) - study.protocol.eligibility.criteria.keys()):
        reader.complain("analysis.toml", criterion, "is not an eligibility criterion of study.toml")
    for wave, column in sorted(named.columns):
        if wave in forms.forms.keys() & waves and column not in (
            *forms.items_of(wave),
            *forms.scores_of(wave),
        ):
            reader.complain("analysis.toml", column, f"is not an item or a score of the wave {wave}")
