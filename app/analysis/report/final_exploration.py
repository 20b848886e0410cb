"""Builds the final report's exploratory sections."""

from collections.abc import Iterable

from app.analysis.notable import excludes_null
from app.analysis.plan import Outcome
from app.analysis.report.document import Cell, Report
from app.analysis.report.effect_tables import short_number
from app.analysis.report.formatting import PLAIN, Json, Names, model_scale, no_estimate, probability, sentence

_CELLS = "Medians over 95% intervals; marked where the interval excludes zero, or a ratio of 1."
_PATHS = ("total", "direct", "indirect")


def _chance_findings(estimates: Iterable[Json]) -> str:
    made = [estimate for estimate in estimates if "reason" not in estimate]
    if not made:
        return "The data allow no estimate."
    return (
        f"Of {len(made):,} intervals, {sum(map(excludes_null, made)):,} exclude a null effect; "
        f"chance alone would give up to about {round(len(made) / 20):,}."
    )


def _note(estimates: Iterable[Json]) -> str:
    """Returns the table's legend, with the reason for each empty cell."""
    kinds = dict.fromkeys(row["reason"].split(":")[0].split(" (")[0] for row in estimates if "reason" in row)
    return _CELLS + (f" A dash means no estimate: {'; '.join(kinds)}." if kinds else "")


def interactions(report: Report, names: Names, results: Json) -> None:
    if names.layout.arms or len(names.factors) < 2:
        return
    found = results["interactions"]
    report.section("Interactions among components")
    report.paragraph(
        "Each main model is refitted with every pair of components, one coefficient a pair, "
        f"{names.shared_waves}. It is the factor (for ratios) or the number of SDs by which one component's "
        "effect changes when the other is present. "
        + _chance_findings(row for part in found.values() for row in part.get("terms", ()))
    )
    pairs = [(a, b) for at, a in enumerate(names.factors) for b in names.factors[at + 1 :]]
    for kind, primary in (("primary", True), ("secondary", False)):
        chosen = [outcome for outcome in names.plan.outcomes if outcome.primary == primary]
        columns = [found[o.column].get("terms") or [found[o.column]] * len(pairs) for o in chosen]
        if chosen:
            report.table(
                f"Pairwise interactions, {kind} outcomes",
                [
                    "Components",
                    *(f"{o.label} ({'SDs' if o.family == 'normal' else 'ratio'})" for o in chosen),
                ],
                [
                    [
                        f"{names(a)} × {names(b)}",
                        *(model_scale(o).cell(row) for o, row in zip(chosen, rows, strict=True)),
                    ]
                    for (a, b), *rows in zip(pairs, *columns, strict=True)
                ],
                note=_note(row for column in columns for row in column),
                folded=not primary,
            )


def moderation(report: Report, names: Names, results: Json) -> None:
    found = results["moderation"]
    if not any(part.get("fits") or "reason" in part for part in found.values()):
        return
    report.section("Moderation")
    report.paragraph(
        "Each main model is refitted once for each baseline characteristic, with its product with every "
        f"{names.noun}, {names.shared_waves}. An estimate is the change in the {names.noun}'s effect for "
        "each SD of the characteristic, or against its first category. "
        + _chance_findings(row for part in found.values() for row in part.get("terms", ()))
    )
    for outcome in names.plan.outcomes:
        part, scale = found[outcome.column], model_scale(outcome)
        by_term: dict[str, list[object]] = {}
        for row in part.get("terms", ()):
            by_term.setdefault(row["term"], [names(row["term"])]).append(scale.cell(row))
        failed = {"all": part} if "reason" in part else part["fits"]
        for name, fit in failed.items():
            if "reason" in fit:
                by_term[name] = [names(name), no_estimate(fit["reason"], len(names.factors))]
        if by_term:
            report.table(
                f"Moderation of effects on: {outcome.label} "
                f"({'SDs' if outcome.family == 'normal' else 'ratio'})",
                ["At baseline", *map(names, names.factors)],
                by_term.values(),
                note=_note(part.get("terms", ())),
                folded=not outcome.primary,
            )


def mediation(report: Report, names: Names, results: Json) -> None:
    if not results["mediation"]:
        return
    report.section("Mediation")
    alike = "in every arm" if names.layout.arms else "with and without the component"
    report.paragraph(
        "Natural direct and indirect effects (Pearl 2014, doi:10.1037/a0036434) are differences in the "
        "mean outcome, or in the probability of a yes. Mediators are modelled as linear, and the outcome "
        "by its own family at one wave, among people with the outcome and every mediator. Both have the "
        "main model's covariates. The estimates assume that nothing unmeasured affects both mediator and "
        f"outcome, and that a mediator acts alike {alike}. A mediator alone also "
        "carries what it shares with the others. The share mediated is shown only where the total effect's "
        "interval excludes zero."
        + (
            " Each model has an intercept for each cluster; effects are those in a typical cluster."
            if names.layout.is_clustered
            else ""
        )
    )
    for outcome in names.plan.primary:
        models = results["mediation"][outcome.column]["models"]
        most = max((len(model["mediators"]) for model in models), default=0)
        for caption, together in (("all mediators together", True), ("each mediator alone", False)):
            if chosen := [model for model in models if (len(model["mediators"]) == most) == together]:
                _mediation_table(report, names, outcome, chosen, caption, folded=not together)
    if results.get("moderated_mediation"):
        _moderated_mediation(report, names, results["moderated_mediation"])


def _mediation_table(
    report: Report, names: Names, outcome: Outcome, models: list[Json], caption: str, *, folded: bool
) -> None:
    rows: list[list[object]] = []
    for model in models:
        through = ", ".join(names(name).lower() for name in model["mediators"])
        rows.append([f"{names(model['wave'])}, through {through} at {names(model['measured_at']).lower()}"])
        for row in model.get("effects") or [model]:
            label = names(row["factor"]) if "factor" in row else "All"
            if "reason" in row:
                rows.append([label, no_estimate(row["reason"], 5)])
                continue
            effects = [f"{PLAIN.point(row[part])} ({PLAIN.interval(row[part])})" for part in _PATHS]
            higher = row["indirect"]["p_positive"]
            low, high = row["share"]["interval_95"]
            portion = f"{row['share']['median']:z.0%} ({low:z.0%} to {high:z.0%})".replace("-", "−")
            benefit = probability(higher if outcome.better == "higher" else 1 - higher)
            rows.append([label, *effects, benefit, portion if excludes_null(row["total"]) else None])
    header = [names.noun.capitalize(), "Total", "Direct", "Indirect", "P(indirect benefit)", "Share mediated"]
    note = "Medians (95% intervals)" + (", on the scale of log(1 + value)." if outcome.log else ".")
    report.table(f"{outcome.label}: {caption}", header, rows, note=note, folded=folded)


def _moderated_mediation(report: Report, names: Names, found: Json) -> None:
    report.subsection("Mediation with moderators")
    if not any(part["models"] for part in found.values()):
        report.paragraph(
            "No characteristic was found to moderate a primary outcome, and the plan names none."
        )
        return
    report.paragraph(
        "The model with all mediators is refitted for each baseline characteristic that the plan names for "
        "this, or whose interval under Moderation excludes a null effect. The characteristic may change "
        f"each {names.noun}'s direct effect, its effect on the mediators, and their effects on the outcome. "
        "Effects are given in each category, or at the 16th and 84th centiles. A moderator that was picked "
        "from these data will tend to look stronger than it is."
    )
    for outcome in names.plan.primary:
        rows: list[list[object]] = []
        for model in found[outcome.column]["models"]:
            why = "named in the plan" if model["declared"] else "found in the data"
            rows.append([f"{names(model['wave'])}. Moderator {why}: {names(model['moderator'])}"])
            for row in model.get("effects") or [model]:
                label = names(row["factor"]) if "factor" in row else "All"
                if "reason" in row:
                    rows.append([label, no_estimate(row["reason"], 5)])
                    continue
                for at, (value, level) in enumerate(zip(model["levels"], row["levels"], strict=True)):
                    change = PLAIN.cell(level["change"]["indirect"]) if at else ""
                    shown = value if isinstance(value, str) else short_number(value)
                    rows.append(["" if at else label, shown, *(PLAIN.cell(level[p]) for p in _PATHS), change])
        if rows:
            report.table(
                f"{outcome.label}: mediation by the moderator's level",
                [names.noun.capitalize(), "Level", "Total", "Direct", "Indirect", "Change in the indirect"],
                rows,
                note=f"{_CELLS} The change is from the first level."
                + (" Effects are on the scale of log(1 + value)." if outcome.log else ""),
                text_columns=2,
                folded=not (names.plan.mediation and names.plan.mediation.moderators),
            )


def joint_change(report: Report, names: Names, results: Json) -> None:
    waves = [wave for wave in results["joint_change"].values() if wave["pairs"]]
    if not waves:
        return
    report.section("How changes go together")
    by_factor = [
        (wave["wave"], pair, factor, row)
        for wave in waves
        for pair in wave["pairs"]
        for factor, row in pair.get("by_factor", {}).items()
    ]
    report.paragraph(
        "Rank correlations between improvements since baseline, among people in both outcomes' "
        "populations: positive means that the two get better together. Each is the slope of a normal model "
        f"of standardised ranks. A second model lets each {names.noun} change that slope. "
        + _chance_findings(row for *_, row in by_factor).replace("intervals", "such intervals")
    )
    for wave in waves:
        found, outcomes = {(pair["first"], pair["second"]): pair for pair in wave["pairs"]}, wave["outcomes"]
        levels = ", ".join(map(names, wave["without_baseline"]))
        report.table(
            f"Correlations of improvement at {names(wave['wave']).lower()}",
            ["Outcome", *map(names, outcomes[:-1])],
            [
                [names(b), *(PLAIN.cell(found[a, b]) if (a, b) in found else Cell("") for a in outcomes[:-1])]
                for b in outcomes[1:]
            ],
            note=_note(wave["pairs"])
            + (" " + sentence(f"the level is used, for want of a baseline, for {levels}") if levels else ""),
        )
    notable = [
        [f"{names(pair['first'])} with {names(pair['second'])}", names(wave), names(factor), PLAIN.cell(row)]
        for wave, pair, factor, row in by_factor
        if excludes_null(row)
    ]
    if notable:
        header = ["Outcomes", "Wave", names.noun.capitalize(), "Change in the slope"]
        report.table(
            f"Where the {names.noun} may change how outcomes go together",
            header,
            notable,
            text_columns=3,
            folded=True,
        )
    if any("by_moderator" in pair for wave in waves for pair in wave["pairs"]):
        _moderated_change(report, names, waves)


def _moderated_change(report: Report, names: Names, waves: list[Json]) -> None:
    found = [
        (wave, pair, row) for wave in waves for pair in wave["pairs"] for row in pair.get("by_moderator", ())
    ]
    report.subsection("Moderation of joint change")
    report.paragraph(
        "Each correlation is refitted for each of the plan's moderators, which may change the slope. An "
        "estimate is the change for each SD of the characteristic, or against its first category. "
        + _chance_findings(row for *_, row in found)
        + " Only those that do are listed; results.json has them all."
    )
    rows = [
        [
            f"{names(pair['first'])} with {names(pair['second'])}",
            names(wave["wave"]),
            names(row["term"]),
            PLAIN.cell(pair),
            PLAIN.cell(row),
        ]
        for wave, pair, row in found
        if excludes_null(row)
    ]
    if rows:
        report.table(
            "Where a baseline characteristic may change how outcomes go together",
            ["Outcomes", "Wave", "At baseline", "Correlation", "Change in the slope"],
            rows,
            note=_CELLS,
            text_columns=3,
            folded=len(rows) > 8,
        )
