"""Builds the final report's checks of the main results, and sums up those that call for caution."""

from collections.abc import Iterator

from app.analysis.notable import excludes_null
from app.analysis.plan import Outcome
from app.analysis.report import final_missing, final_models
from app.analysis.report.document import Report
from app.analysis.report.formatting import Json, Names
from app.analysis.report.methods import family_name


def as_fitted(results: Json) -> Json:
    """Returns the results with a plan that gives each outcome the scale on which it was fitted.

    Only a count that was fitted as normal changes, since both count families give rate ratios.
    """
    outcomes = []
    for outcome in results["plan"]["outcomes"]:
        found = results["available"][outcome["column"]]
        changed = {"family": "normal", "log": found.get("log"), "without_overdispersion": "negbin"}
        is_changed = found.get("family") == "normal" != outcome["family"]
        outcomes.append(outcome | changed if is_changed else outcome)
    return results | {"plan": results["plan"] | {"outcomes": outcomes}}


def cautions(report: Report, names: Names, results: Json) -> None:
    if "predictive" not in results:
        return
    for outcome in names.plan.primary:
        if found := list(_cautions(names, results, outcome)):
            report.warning(f"{outcome.label}: {'; '.join(found)}.")


def _cautions(names: Names, results: Json, outcome: Outcome) -> Iterator[str]:
    def rows(part: str) -> list[Json]:
        return list(results[part].get(outcome.column, {}).get("effects", ()))

    check = results["dispersion"].get(outcome.column, {})
    if check.get("family", "negbin") != "negbin":
        family = family_name(check["family"], check["log"]).replace("Normal", "normal")
        yield f"no overdispersion was found, so the model is {family}, as the plan says"
    if missed := final_models.misfit(results["predictive"][outcome.column]):
        yield f"the model does not reproduce the answers' {missed} (see Checks of the models)"
    priors = [row for row in rows("prior_sensitivity") if "reason" not in row]
    if dominated := sum("warning" in row for row in priors):
        separated = ", and the data are separated" * any("note" in row for row in rows("available"))
        yield (
            f"the prior dominates {dominated} of {len(priors)} estimates{separated} "
            "(see Sensitivity to the prior)"
        )
    pairs = zip(rows("available"), rows("missing_as"), strict=False)
    if changed := sum("reason" not in b and _finding(a) != _finding(b) for a, b in pairs):
        rule = final_missing.rule(results["missing_as"][outcome.column], outcome)
        yield (
            f"counting missing answers as {rule} changes the conclusion of {changed} "
            f"comparison{'s' * (changed > 1)} (see Answers missing not at random)"
        )


def _finding(estimate: Json) -> bool | None:
    return estimate["median"] > 0 if excludes_null(estimate) else None


def sections(report: Report, names: Names, results: Json) -> None:
    """Adds the checks that follow the outcomes' own sections."""
    if "predictive" in results:
        final_models.population(report, names, results)
        final_models.model_checks(report, names, results)
        final_models.prior_sensitivity(report, names, results)
        final_missing.not_at_random(report, names, results)
