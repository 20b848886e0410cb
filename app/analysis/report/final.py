"""Builds the report of the final analysis."""

from app.analysis.notable import excludes_null
from app.analysis.plan import Outcome
from app.analysis.report import conduct as sections
from app.analysis.report import final_checks, final_description, final_exploration, methods
from app.analysis.report.document import Cell, Report, Tone
from app.analysis.report.figures import forest
from app.analysis.report.formatting import (
    Json,
    Names,
    Scale,
    dagger,
    diagnostics_header,
    diagnostics_row,
    footnotes,
    no_estimate,
    own_scale,
    probability,
    sentence,
    share,
)
from app.analysis.report.look_history import look_history

_SOURCES = {"available": "Available data", "imputed": "Imputed data"}


def final_document(results: Json, diagram: str = "") -> Report:
    """`diagram` is the flow of participants, as trusted SVG.

    Only results from a trial's database have `conduct` and `looks`, and so the sections on them.
    """
    results = final_checks.as_fitted(results)
    names = Names(results)
    plan = names.plan
    conduct = results.get("conduct")
    titles = f"{plan.title}: final analysis", "Unblinded. Intention to treat."
    report = sections.new_report(*titles, conduct) if conduct else Report(*titles)
    report.section("Summary")
    if conduct:
        _unfinished(report, names, conduct)
    facts: dict[str, object] = {
        "Signed up": f"{results['sign_ups']:,}",
        "Randomised": f"{results['randomised']:,}",
    }
    for wave, response in results["response"].items():
        facts[f"Answered {names(wave).lower()}"] = share(response["responders"]["n"], results["randomised"])
    if "clusters" in results["baseline"]["all"]:
        facts["Clusters"] = f"{results['baseline']['all']['clusters']:,}"
    if conduct:
        facts["Serious adverse events"] = f"{conduct['groups'][0]['harms']['serious']['events']:,}"
    report.facts(facts)
    report.paragraph(
        "A person has answered a wave if they gave any of the plan's outcomes at it."
        + (" Duplicates and test entries are not counted." if conduct and conduct["not_real"] else "")
    )
    methods.control(report, names)
    final_description.retired(report, names, results)
    _overview(report, names, results)
    final_checks.cautions(report, names, results)
    if conduct:
        sections.record(report, conduct, results["versions"])
    methods.departures(report, results)
    if conduct:
        report.section("Flow of participants")
        if diagram:
            report.figure(diagram, "The flow of participants.")
        sections.enrolment(report, conduct)
        sections.follow_up(report, conduct)
        sections.withdrawals(report, conduct)
    final_description.participants(report, names, results)
    final_description.analysed(report, names, results)
    if conduct:
        sections.harms(report, conduct)
    for heading, primary in (("Primary outcomes", True), ("Secondary outcomes", False)):
        if chosen := [outcome for outcome in plan.outcomes if outcome.primary == primary]:
            report.section(heading)
            for outcome in chosen:
                _outcome(report, names, results, outcome)
    final_checks.sections(report, names, results)
    final_exploration.interactions(report, names, results)
    final_exploration.moderation(report, names, results)
    final_exploration.mediation(report, names, results)
    final_description.attrition(report, names, results)
    final_exploration.joint_change(report, names, results)
    final_description.engagement(report, names, results)
    final_description.modes(report, names, results)
    if conduct:
        look_history(report, names, results)
        sections.data_quality(report, conduct)
    _diagnostics(report, names, results)
    report.section("Methods")
    methods.final_models(report, names, results)
    methods.repeatability(report, results)
    return report


def _unfinished(report: Report, names: Names, conduct: Json) -> None:
    if not conduct["record"]["locked_on"]:
        report.warning("The data are not locked, so these results are provisional.")
    analysed = (wave for wave in conduct["groups"][0]["follow_up"] if wave["wave"] in names.plan.waves)
    if to_come := sum(wave["awaited"] + wave["not_yet_due"] for wave in analysed):
        report.warning(
            f"Follow-ups that are still awaited or not yet due count as missing. They number {to_come:,}."
        )


def _overview(report: Report, names: Names, results: Json) -> None:
    rows: list[list[object]] = []
    for outcome in names.plan.primary:
        found = results["available"][outcome.column]
        scale = own_scale(outcome, found.get("unit"))
        rows.append([f"{outcome.label}: {scale.name[0].lower()}{scale.name[1:]}, {outcome.better} is better"])
        if "reason" in found:
            rows.append(["", no_estimate(found["reason"], len(names.factors))])
            continue
        for wave in names.plan.waves_of(outcome):
            cells = [_overview_cell(scale, row) for row in found["effects"] if row["wave"] == wave]
            rows.append([names(wave), *cells])
    report.table(
        f"Each {names.noun}'s effect on the primary outcomes, from the available data",
        ["Wave", *map(names, names.factors)],
        rows,
        note="Medians over 95% intervals. Bold: benefit (green) or harm (red) is over 97.5% probable. "
        "The reason for a dash is in the outcome's own table."
        + footnotes(
            row for o in names.plan.primary for row in results["available"][o.column].get("effects", ())
        ),
    )


def _overview_cell(scale: Scale, row: Json) -> Cell:
    if "reason" in row:
        return scale.cell(row)
    tone: Tone = "good" if row["p_benefit"] > 0.5 else "bad"
    return Cell(scale.point(row) + dagger(row), tone if excludes_null(row) else None, scale.interval(row))


def _outcome(report: Report, names: Names, results: Json, outcome: Outcome) -> None:
    report.subsection(outcome.label)
    found = {source: results[source][outcome.column] for source in _SOURCES}
    if "reason" in found["available"]:
        report.warning(f"No estimate. {sentence(found['available']['reason'])}")
        final_description.observed(report, names, results, outcome)
        return
    if "reason" in found["imputed"]:
        report.warning(f"No estimate from imputed data. {sentence(found.pop('imputed')['reason'])}")
    series = {_SOURCES[source]: part["effects"] for source, part in found.items()}
    report.figure(forest(names, outcome, series), f"{outcome.label}. Medians with 50% and 95% intervals.")

    scale = own_scale(outcome, found["available"]["unit"])
    rows: list[list[object]] = []
    for first, *others in zip(*series.values(), strict=True):
        if first["factor"] == names.factors[0]:
            rows.append([names(first["wave"])])
        cells: list[object] = [names(first["factor"])]
        if "reason" in first:
            rows.append([*cells, no_estimate(first["reason"], 4 * len(series))])
            continue
        for row in (first, *others):
            if "reason" in row:
                cells.append(no_estimate(row["reason"], 4))
            else:
                cells += [
                    scale.point(row) + dagger(row),
                    scale.interval(row, 50),
                    scale.interval(row),
                    probability(row["p_benefit"]),
                ]
        rows.append(cells)
    header = [name for source in series for name in (source, "50% interval", "95% interval", "P(benefit)")]
    note = f"{scale.name}, {names.comparison}; {outcome.better} is better."
    if outcome.family == "normal":
        note += f" One SD in the figure is {found['available']['unit']:.3g}."
    note += footnotes(row for rows in series.values() for row in rows)
    if "imputed" in found:
        note += f" {found['imputed']['imputed_values']:,} values were imputed."
    report.table(outcome.label, [names.noun.capitalize(), *header], rows, note=note)
    final_description.observed(report, names, results, outcome)


def _diagnostics(report: Report, names: Names, results: Json) -> None:
    main: list[list[object]] = []
    further: list[list[object]] = []
    for outcome in names.plan.outcomes:
        parts = {
            part: results[part].get(outcome.column, {}) for part in (*_SOURCES, "interactions", "contacts")
        }
        fits = {part.capitalize(): one.get("fit", {}) for part, one in parts.items()}
        moderators = results["moderation"][outcome.column].get("fits", {})
        fits |= {f"Moderation by {names(name)}": fit for name, fit in moderators.items()}
        for model in results["mediation"].get(outcome.column, {}).get("models", ()):
            through = ", ".join(map(names, model["mediators"]))
            fits[f"Mediation at {names(model['wave']).lower()}: {through}"] = model.get("fit", {})
        found = {label: diagnostics_row(fit) for label, fit in fits.items() if "method" in fit}
        main += [[outcome.label, label, *row] for label, row in found.items() if label.lower() in _SOURCES]
        if rows := [[label, *row] for label, row in found.items() if label.lower() not in _SOURCES]:
            further += [[outcome.label], *rows]
    responses = results["response"].items()
    if rows := [[names(wave), *diagnostics_row(one["fit"])] for wave, one in responses if "fit" in one]:
        further += [["Who answered"], *rows]
    report.section("Diagnostics")
    header = ["Model", *diagnostics_header(names)]
    note = "For imputed data, the check is that of the data set that was fitted in full."
    report.table("The main models", ["Outcome", *header], main, text_columns=3, note=note)
    report.table("The further models", header, further, text_columns=2, folded=True)
