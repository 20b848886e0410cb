"""Reads the folder question_order/, and checks it against the main study, whose questions it may borrow."""

import tomllib
from collections.abc import Callable
from typing import Any

from app.question_order.analysis.plan import OrderOutcome, OrderPlan
from app.question_order.files import (
    DESIGN_FILE,
    FOLDER,
    FORM,
    FORMS_FILE,
    PLAN_FILE,
    OrderDesign,
    QuestionOrder,
)
from app.study.consistency import check_questionnaires
from app.study.fields import Text
from app.study.files import Reader
from app.study.messages import ALWAYS_KNOWN
from app.study.questionnaires import Questionnaires
from app.study.rule_checks import check_rule
from app.study.shorthand import written_out
from app.study.study import Study
from app.study.wording import check_placeholders

MAIN_FORMS = "questionnaires.toml"
# Columns and form fields of the study's own, which an item or a score would shadow.
_RESERVED = frozenset(
    {"visitor_id", "consented_at", "consent_version", "study_version", "language", "search_term", "visits"}
    | {"completed", "completed_at", "excluded", "seconds", "changes", "followed_link", "links", "answered"}
    | {"arm", "cluster_order", "left_page", "left_cluster", "consent", "wave"}
)
_RESERVED_BEGINNINGS = ("position_", "seconds_", "first_")


def read_question_order(
    study: Study, reader: Reader, read_page: Callable[[str], Text]
) -> QuestionOrder | None:
    """Borrowed questions are checked only if the main study is valid, so no fault is reported twice."""
    design, plan = reader.parse(DESIGN_FILE, OrderDesign), reader.parse(PLAN_FILE, OrderPlan)
    own = reader.toml(FORMS_FILE)
    pages = {name: read_page(name) for name in ("information", "thanks")}
    if design is None or plan is None or own is None or reader.problems:
        return None
    main = written_out(MAIN_FORMS, tomllib.loads(reader.sources[MAIN_FORMS]), reader.languages)
    if "forms" in own:
        reader.complain(FORMS_FILE, "forms", "does not belong here; the clusters of study.toml make the form")
    if FORM in main["forms"]:
        reader.complain(MAIN_FORMS, f"forms.{FORM}", f"is the name of the form in {FOLDER}/; choose another")
    if (
        forms := reader.validate(FORMS_FILE, Questionnaires, merge_questionnaires(main, own, design))
    ) is None:
        return None
    for page in design.pages_of(1):
        if page not in forms.pages:
            cause = f"there is no page {page!r} in {FORMS_FILE} or {MAIN_FORMS}"
            cluster = design.cluster_of(page)
            reader.complain(DESIGN_FILE, f"clusters[{cluster}].pages" if cluster else "closing_pages", cause)
    if not reader.problems:
        check_questionnaires(forms, reader, FORMS_FILE, study)
    if reader.problems:
        return None
    order = QuestionOrder(design, plan, only_what_is_asked(forms), pages)
    for name, item in order.questionnaires.items.items():
        if item.show_if and not item.show_if.keys() <= forms.items.keys():
            cause = "cannot name a wave or an arm, which visitors do not have"
            reader.complain(FORMS_FILE, f"items.{name}.show_if", cause)
    _check_design(order, reader)
    _check_plan(order, reader)
    return order


def merge_questionnaires(main: dict[str, Any], own: dict[str, Any], design: OrderDesign) -> dict[str, Any]:
    tables = {
        name: main.get(name, {}) | table if isinstance(table, dict) else table for name, table in own.items()
    }
    return main | tables | {"forms": main["forms"] | {FORM: design.pages_of(1)}}


def only_what_is_asked(forms: Questionnaires) -> Questionnaires:
    """Drops the main trial's other questions, so that changing them makes no new wording version here."""
    items = {name: forms.items[name] for name in forms.items_of(FORM)}
    used = {item.instrument for item in items.values()}
    asked = {
        "instruments": {name: each for name, each in forms.instruments.items() if name in used},
        "option_sets": {},
        "items": items,
        "pages": {name: forms.pages[name] for name in forms.forms[FORM]},
        "forms": {FORM: forms.forms[FORM]},
        "scores": {name: forms.scores[name] for name in forms.scores_of(FORM)},
    }
    return forms.model_copy(update=asked)


def _check_design(order: QuestionOrder, reader: Reader) -> None:
    design, forms = order.design, order.questionnaires
    for name in (*forms.items, *forms.scores):
        if name in _RESERVED or name.startswith(_RESERVED_BEGINNINGS):
            reader.complain(FORMS_FILE, name, "is, or begins like, a built-in column; choose another name")
    for name in forms.items.keys() & forms.scores.keys():
        reader.complain(FORMS_FILE, f"scores.{name}", "is also the name of an item")
    for cluster in design.clusters:
        own = order.items_in(cluster)
        for name in own:
            rule = forms.items[name].show_if
            if rule and (outside := (rule.names() & forms.items.keys()) - set(own)):
                cause = f"{', '.join(sorted(outside))} is in another cluster, which some arms ask later"
                reader.complain(FORMS_FILE, f"items.{name}.show_if", cause)
    if design.exclude:
        check_rule(forms, design.exclude, {*forms.items, *forms.scores}, reader, DESIGN_FILE, "exclude")
    for link in design.links:
        for part, text in (("title", link.title), ("about", link.about)):
            check_placeholders(reader, DESIGN_FILE, f"links[{link.id}].{part}", text, ALWAYS_KNOWN)


def _check_plan(order: QuestionOrder, reader: Reader) -> None:
    for name in order.plan.describe:
        if not _is_a_number(order.questionnaires, name):
            reader.complain(PLAN_FILE, "describe", f"{name!r} is not a numeric item or a score that is asked")
    for outcome in order.plan.outcomes:
        if cause := _outcome_fault(order, outcome):
            reader.complain(PLAN_FILE, f"outcomes[{outcome.column}]", cause)


def _is_a_number(forms: Questionnaires, name: str) -> bool:
    return name in forms.scores or (name in forms.items and forms.items[name].is_numeric)


def _outcome_fault(order: QuestionOrder, outcome: OrderOutcome) -> str | None:
    forms, name = order.questionnaires, outcome.column
    cluster = next((cluster for cluster in order.design.clusters if cluster.id == outcome.cluster), None)
    if not _is_a_number(forms, name):
        return "is not a numeric item or a score that is asked"
    if cluster is None:
        return f"there is no cluster {outcome.cluster!r}"
    if outside := order.items_behind(name) - set(order.items_in(cluster)):
        return f"{min(outside)} is not asked in the cluster {cluster.id}"
    is_yes_or_no = forms.scores[name].rule if name in forms.scores else set(forms.items[name].codes) == {0, 1}
    if outcome.family == "logit" and not is_yes_or_no:
        return "a logit outcome is an item coded 0 and 1, or a score with a rule"
    return None
