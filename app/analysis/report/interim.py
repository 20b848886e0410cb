"""Builds the report of one interim look."""

from collections.abc import Sequence

from app.analysis.plan import Outcome
from app.analysis.report import methods
from app.analysis.report.advice import advice
from app.analysis.report.document import Cell, Report
from app.analysis.report.figures import look_forest, verdict_course
from app.analysis.report.formatting import (
    FOREST_CAPTION,
    Json,
    Names,
    diagnostics_header,
    diagnostics_row,
    footnotes,
    model_scale,
    number,
    probability,
    verdict_cell,
)


def interim_report(look: Json, earlier: Sequence[Json] = (), is_rehearsal: bool = False) -> str:
    """Returns the report as HTML. `earlier` holds the looks before this one, oldest first."""
    names = Names(look)
    completed = f"{look['completers']:,} have completed {names(names.plan.look_wave).lower()}"
    report = Report(
        f"{names.plan.title}: interim look",
        f"Unblinded. {look['randomised']:,} randomised; {completed}.",
        is_rehearsal=is_rehearsal,
    )
    report.section("Verdicts")
    report.facts({name.capitalize(): count for name, count in look["counts"].items()})
    report.paragraph(advice(look))
    methods.control(report, names)
    _board(report, names, look)
    methods.departures(report, look)
    if earlier:
        report.figure(verdict_course([*earlier, look]), "Each verdict at each look so far.")
    report.section("Estimates")
    for outcome in names.plan.primary:
        _outcome(report, names, look, outcome)
    report.section("Reach of futility")
    _futility(report, names, look)
    report.section("Diagnostics")
    report.table(
        "Each fit",
        ["Outcome", "Prior for", *diagnostics_header(names)],
        [
            [names(summary["outcome"]), name, *diagnostics_row(fit)]
            for summary in look["outcomes"]
            for name, fit in summary["fits"].items()
        ],
        text_columns=3,
    )
    report.section("Methods")
    methods.stopping_rules(report, names.plan.interim)
    methods.models(report, names, primary_only=True)
    methods.repeatability(report, look)
    return report.html()


def _board(report: Report, names: Names, look: Json) -> None:
    found = {(row["outcome"], row["wave"], row["factor"]): row for row in look["verdicts"]}
    rows: list[list[object]] = []
    for outcome in names.plan.primary:
        rows.append([outcome.label])
        for wave in names.plan.waves_of(outcome):
            own = [found[outcome.column, wave, factor] for factor in names.factors]
            cells = [
                verdict_cell(row, probability(row["p_benefit"]) if "p_benefit" in row else "") for row in own
            ]
            rows.append([names(wave), *cells])
    report.table(
        "Verdicts, each over its probability of benefit",
        ["Wave", *map(names, names.factors)],
        rows,
        note="* Within Monte Carlo error of another verdict. Reasons for no verdict are under Estimates."
        + footnotes(look["verdicts"]),
    )


def _outcome(report: Report, names: Names, look: Json, outcome: Outcome) -> None:
    summary = next(summary for summary in look["outcomes"] if summary["outcome"] == outcome.column)
    own = [row for row in look["verdicts"] if row["outcome"] == outcome.column]
    scale = model_scale(outcome)
    report.subsection(outcome.label)
    if any("median" in row for row in own):
        drawn = look["exhibits"]["forests"][outcome.column] if "exhibits" in look else None
        report.figure(drawn or look_forest(look, outcome.column), f"{outcome.label}. {FOREST_CAPTION}")
    rows: list[list[object]] = []
    for wave, answers in summary["answers"].items():
        rows.append([f"{names(wave)}: {answers:,} answers from {summary['population']:,} people"])
        for row in (row for row in own if row["wave"] == wave):
            if "reason" in row:
                rows.append([names(row["factor"]), Cell(f"No verdict: {row['reason']}", "muted", span=8)])
                continue
            chances = ("p_benefit", "p_benefit_beyond_margin", "p_harm_beyond_margin", "p_within_margin")
            estimate = [scale.point(row), scale.interval(row, 50), scale.interval(row)]
            rows.append(
                [names(row["factor"]), *estimate, *(probability(row[p]) for p in chances), verdict_cell(row)]
            )
    header = [
        names.noun.capitalize(),
        scale.name,
        "50% interval",
        "95% interval",
        "Benefit",
        "Benefit beyond margin",
    ]
    header += ["Harm beyond margin", "Within margin", "Verdict"]
    report.table(outcome.label, header, rows, note=footnotes(own).strip())


def _futility(report: Report, names: Names, look: Json) -> None:
    planned = names.plan.interim.planned_recruits
    rows: list[list[object]] = []
    for outcome in names.plan.primary:
        for wave in names.plan.waves_of(outcome):
            own = [
                r
                for r in look["verdicts"]
                if (r["outcome"], r["wave"]) == (outcome.column, wave) and "sd" in r
            ]
            if not own:
                rows.append([outcome.label, names(wave), "–", "–", "–"])
                continue
            middle = sorted(own, key=lambda row: row["futility_sd"])[len(own) // 2]
            needed = middle["futility_recruits"]
            reach = {None: "–", False: "Within reach", True: Cell("Out of reach", "warning")}
            shown = "too early to tell" if needed is None else f"{needed:,}"
            rows.append(
                [
                    outcome.label,
                    names(wave),
                    number(middle["futility_sd"], 3),
                    shown,
                    reach[middle["futility_out_of_reach"]],
                ]
            )
    report.paragraph(
        f"Futility needs a posterior SD below {look['futility_needs_sd']:.3f}, and then an estimate very "
        "near zero. The projection is the least number of recruits at which it becomes possible, if "
        "eligibility and follow-up go on as so far."
    )
    header = [
        "Outcome",
        "Wave",
        "Posterior SD",
        "Recruits needed",
        f"At {planned:,} recruits" if planned else "At the planned size",
    ]
    report.table(f"Futility, for each outcome's middle {names.noun}", header, rows, text_columns=2)
