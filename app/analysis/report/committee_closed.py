"""Builds the monitoring committee's closed report, by arm or factor."""

from app.analysis.report import conduct as sections
from app.analysis.report import final_description, methods
from app.analysis.report.advice import advice
from app.analysis.report.document import Cell, Report
from app.analysis.report.figures import look_forest
from app.analysis.report.formatting import (
    FOREST_CAPTION,
    Json,
    Names,
    footnotes,
    own_scale,
    probability,
    verdict_cell,
)
from app.analysis.report.look_history import look_history


def closed_report(look: Json) -> str:
    """`look` is a look at the current data, with `baseline`, `observed`, `conduct` and `looks` added."""
    names, conduct = Names(look), look["conduct"]
    report = sections.new_report(
        f"{names.plan.title}: closed report to the monitoring committee", "Unblinded. Confidential.", conduct
    )
    report.section("Summary")
    report.warning("Keep this report from the trial team, and from everyone else who is blinded.")
    report.facts(sections.headlines(conduct))
    report.paragraph(advice(look))
    final_description.retired(report, names, look)
    sections.record(report, conduct, look["versions"])
    methods.departures(report, look)
    final_description.participants(report, names, look)
    report.section("Follow-up and withdrawals")
    sections.follow_up(report, conduct)
    sections.withdrawals(report, conduct)
    sections.harms(report, conduct)
    _verdicts(report, names, look)
    look_history(report, names, look)
    report.section("Methods")
    methods.stopping_rules(report, names.plan.interim)
    methods.models(report, names, primary_only=True)
    report.paragraph(
        f"The seed was {look['seed']}, and the SHA-256 fingerprint of the plan and data begins "
        f"{look['fingerprint'][:16]}. An interim analysis of the same data with that seed gives the same "
        "verdicts, with each fit's diagnostics."
    )
    return report.html()


def _verdicts(report: Report, names: Names, look: Json) -> None:
    report.section("Current verdicts")
    report.facts({name.capitalize(): count for name, count in look["counts"].items()})
    report.paragraph(
        f"The stopping rules are applied to the data as they stand, when {look['completers']:,} have "
        f"completed {names(names.plan.look_wave).lower()}. This is not one of the planned looks."
    )
    for outcome, summary in zip(names.plan.primary, look["outcomes"], strict=True):
        own = [row for row in look["verdicts"] if row["outcome"] == outcome.column]
        scale = own_scale(outcome, summary["unit"])
        report.subsection(outcome.label)
        rows: list[list[object]] = []
        for row in own:
            if row["factor"] == names.factors[0]:
                answers = f"{summary['answers'][row['wave']]:,} answers from {summary['population']:,} people"
                rows.append([f"{names(row['wave'])}: {answers}"])
            if "reason" in row:
                rows.append([names(row["factor"]), Cell(f"No verdict: {row['reason']}", "muted", span=4)])
                continue
            estimate = [scale.point(row), scale.interval(row), probability(row["p_benefit"])]
            rows.append([names(row["factor"]), *estimate, verdict_cell(row)])
        note = f"Posterior medians, {names.comparison}; {outcome.better} is better."
        if outcome.family == "normal" and any("median" in row for row in own):
            note += f" One SD in the figure is {summary['unit']:.3g}."
        if any(row.get("borderline") for row in own):
            note += " * Within Monte Carlo error of another verdict."
        header = [names.noun.capitalize(), scale.name, "95% interval", "P(benefit)", "Verdict"]
        report.table(outcome.label, header, rows, note=note + footnotes(own))
        if any("median" in row for row in own):
            report.figure(look_forest(look, outcome.column), f"{outcome.label}. {FOREST_CAPTION}")
        final_description.observed(report, names, look, outcome)
