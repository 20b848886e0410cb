"""The report of a look, or of the whole plan."""

from collections.abc import Sequence

from app.analysis.report import methods
from app.analysis.report.advice import stopping_state
from app.analysis.report.document import Cell, Report, Tone
from app.analysis.report.formatting import (
    DIAGNOSTICS_HEADER,
    FOREST_CAPTION,
    Json,
    diagnostics_row,
    no_estimate,
    probability,
)
from app.question_order.analysis import report_conduct
from app.question_order.analysis.forest import order_forest
from app.question_order.analysis.plan import Setting
from app.question_order.analysis.report_cells import SCALES, cell, p_value, term_of

_TONES: dict[str, Tone] = {"effect": "bad", "futility": "neutral"}


def order_report(result: Json, earlier: Sequence[Json] = (), is_rehearsal: bool = False) -> str:
    """`earlier` are the looks before this result, oldest first."""
    setting, is_whole = Setting.model_validate(result["setting"]), "imputed" in result
    report = Report(
        f"{setting.plan.title}: {'analysis' if is_whole else 'interim look'}",
        f"Unblinded. {result['randomised']:,} randomised; {result['completers']:,} finished, of whom "
        f"{result['completers'] - result['analysed']:,} are excluded and {result['analysed']:,} analysed.",
        is_rehearsal=is_rehearsal,
    )
    if setting.stand_ins:
        report.warning(
            f"Asked in stand-in wording: {'; '.join(setting.stand_ins)}. "
            "An order effect found here need not hold for the instruments' own wording."
        )
    _effects(report, setting, result, earlier)
    if is_whole:
        _sensitivity(report, setting, result)
        _interactions(report, setting, result)
        report_conduct.add_sections(report, setting, result)
    _methods(report, setting, result, is_whole)
    return report.html()


def advice(result: Json) -> str:
    """Says in a few sentences what the stopping rules advise."""
    state = stopping_state(result["verdicts"], result["may_stop"])
    return f"{state} The rules advise; the study team decides."


def _effects(report: Report, setting: Setting, result: Json, earlier: Sequence[Json]) -> None:
    chance = 2 * (1 - setting.plan.interim.effect_probability)
    report.section("Order effects")
    report.facts({name.capitalize(): count for name, count in result["counts"].items()})
    report.paragraph(
        f"{advice(result)} Even if order made no difference, about {chance:.0%} of the comparisons would "
        "meet the rule for an effect at any one look."
    )
    if any("median" in row for row in result["verdicts"]):
        report.figure(order_forest(result), FOREST_CAPTION)
    rows: list[list[object]] = []
    for outcome in setting.plan.outcomes:
        scale = SCALES[outcome.family]
        rows.append([f"{outcome.label} ({scale.name[0].lower()}{scale.name[1:]})"])
        for row in (row for row in result["verdicts"] if row["outcome"] == outcome.column):
            label = setting.clusters[row["cluster"]]
            if "reason" in row:
                rows.append([label, no_estimate(row["reason"], 6)])
                continue
            chances = probability(row["p_positive"]), probability(row["p_within_margin"])
            verdict = Cell(row["verdict"].capitalize() + "*" * row["borderline"], _TONES.get(row["verdict"]))
            rows.append(
                [label, scale.point(row), scale.interval(row), *chances, p_value(row["p_value"]), verdict]
            )
    report.table(
        "Each outcome when another cluster was asked before its own, against after",
        ["Asked first", "Median", "95% interval", "Raises it", "Within margin", "p-value", "Verdict"],
        rows,
        note="* Within Monte Carlo error of another verdict.",
    )
    if earlier:
        report.table(
            "Verdicts at each earlier look",
            ["Completers", *(name.capitalize() for name in result["counts"])],
            [[f"{look['completers']:,}", *look["counts"].values()] for look in earlier],
        )


def _sensitivity(report: Report, setting: Setting, result: Json) -> None:
    report.section("Sensitivity")
    rows: list[list[object]] = []
    for outcome in setting.plan.outcomes:
        rows.append([outcome.label])
        for row in (row for row in result["verdicts"] if row["outcome"] == outcome.column):
            others = (
                term_of(result[part][outcome.column], row["cluster"]) for part in ("first_answers", "imputed")
            )
            cells = (cell(SCALES[outcome.family], estimate) for estimate in (row, *others))
            rows.append([setting.clusters[row["cluster"]], *cells])
    report.table(
        "The same effects on the answers first given, and with those who left imputed",
        ["Asked first", "Final answers", "First answers", "Imputed"],
        rows,
        note="Medians over their 95% intervals and p-values.",
    )


def _interactions(report: Report, setting: Setting, result: Json) -> None:
    report.section("Interactions")
    rows: list[list[object]] = []
    for outcome in setting.plan.outcomes:
        found = result["interactions"][outcome.column]
        rows.append([outcome.label])
        if "reason" in found:
            rows.append(["All", no_estimate(found["reason"], 2)])
        for term, estimate in found.get("terms", {}).items():
            label = " × ".join(setting.clusters[cluster] for cluster in term.split(":"))
            raises = probability(estimate["p_positive"]) if "p_positive" in estimate else None
            rows.append([label, cell(SCALES[outcome.family], estimate), raises])
    report.paragraph(
        "Exploratory. A single cluster's term is its effect when none of the others came first, and each "
        "product is what the combination adds to its parts."
    )
    report.table(
        "Combinations of clusters asked first", ["Asked first", "Estimate", "Raises it"], rows, folded=True
    )


def _methods(report: Report, setting: Setting, result: Json, is_whole: bool) -> None:
    rules, labels = setting.plan.interim, {outcome.column: outcome.label for outcome in setting.plan.outcomes}
    report.section("Methods")
    points = [
        "The design and plan follow Bendtsen et al. 2020, doi:10.2196/24175.",
        "Each outcome is regressed on whether each other cluster came before its own, among those who "
        "finished and are not excluded. Normal outcomes are standardised; counts are negative binomial.",
        f"Effect: one direction has a probability above {rules.effect_probability:.1%}, under "
        f"N(0, {rules.effect_prior_sd:g}). Futility: the coefficient is within ±{rules.margin_sd:g} SD, or a "
        f"factor of {rules.margin_ratio:g}, with a probability above {rules.futility_probability:.1%}, under "
        f"N(0, {rules.futility_prior_sd:g}). Where both hold, the verdict is effect.",
        "p-values are two-sided Wald tests by maximum likelihood, adjusted neither for the number of "
        "comparisons nor for repeated looks. None is given where the likelihood has no maximum.",
    ]
    if is_whole:
        points += [
            f"Missing outcomes are imputed {setting.plan.imputations} times by chained equations, from "
            "the other outcomes and the order, taking them to be missing at random. Posteriors are pooled, "
            "and p-values follow Rubin's rules.",
            "Other coefficients have N(0, 1) priors. Shrinkage multiplies those SDs by one half-normal "
            "scale, learnt from the data. As covariates, outcomes are standardised, counts after "
            "log(1 + value), and one that follows from others, as a total does, is left out.",
        ]
    report.bullets(points)
    if fits := [[labels[name], *diagnostics_row(fit)] for name, fit in result["fits"].items()]:
        report.table(
            "Each outcome's fit", ["Outcome", *DIAGNOSTICS_HEADER], fits, text_columns=2, folded=True
        )
    methods.repeatability(report, result)
