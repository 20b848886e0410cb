"""Estimates the arms' or components' effects on one outcome from the available data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.analysis.engine.fitting import FOR_DECISIONS, seed_for
from app.analysis.engine.model import Floats
from app.analysis.engine.posterior import Json, Posterior, summarise
from app.analysis.plan import Outcome
from app.analysis.trial.data import Trial
from app.analysis.trial.models import Regression, effect_term, regression

AUXILIARY = ("residual_sd", "group_sd", "shape")


@dataclass(frozen=True)
class Fitted:
    """An outcome's main model, which the checks share instead of fitting it again."""

    found: Regression
    posterior: Posterior

    @cached_property
    def result(self) -> Json:
        return effects_result(self.found, self.posterior, self.found.absent)

    @property
    def estimated(self) -> list[Json]:
        return [row for row in self.result["effects"] if "reason" not in row]

    def parts(self) -> list[Regression]:
        """Returns the separately fitted regressions that gave an estimate."""
        waves = {row["wave"] for row in self.estimated}
        return [part for part in self.found.parts() if waves & set(part.waves)]

    def draws(self, part: Regression, count: int, seed: int) -> tuple[Floats, dict[str, Floats]]:
        """Returns equally weighted draws of a part's coefficients, and of its SDs and shape."""
        posterior = self.posterior
        rows = posterior.resample(count, np.random.default_rng(seed))
        columns = [posterior.terms.index(name_in(posterior, part, term)) for term in part.x.columns]
        names = {name: name_in(posterior, part, name) for name in AUXILIARY}
        return posterior.draws[rows][:, columns], {
            name: posterior.auxiliary[own][rows] for name, own in names.items() if own in posterior.auxiliary
        }


def name_in(posterior: Posterior, part: Regression, name: str) -> str:
    """Returns a parameter's name in the posterior, which adds the wave if the waves were fitted apart."""
    return name if name in posterior.terms or name in posterior.auxiliary else f"{name} at {part.waves[0]}"


def fit_available(trial: Trial, outcome: Outcome, seed: int) -> Fitted:
    found = regression(trial, outcome)
    # Use the same seed as an interim look, so that the two agree exactly on the same data.
    return Fitted(found, found.fit(seed_for(seed, outcome.column, "effect"), FOR_DECISIONS))


def available_effects(trial: Trial, outcome: Outcome, seed: int) -> Json:
    return fit_available(trial, outcome, seed).result


def for_everyone(found: Regression) -> Regression:
    """Returns the regression with rows for those who did not answer too, whose outcome is missing."""
    observed = found.trial.observed(found.outcome)[found.waves]
    rows = regression(found.trial, found.outcome, observed.fillna(observed.max()))
    return Regression(
        found.trial, found.outcome, found.y.reindex(rows.x.index), rows.x, found.absent, found.unit
    )


def with_benefit(outcome: Outcome, estimate: Json) -> Json:
    if "reason" in estimate:
        return estimate
    higher = estimate["p_positive"]
    return estimate | {"p_benefit": higher if outcome.better == "higher" else 1 - higher}


def term_estimate(outcome: Outcome, posterior: Posterior, term: str) -> Json:
    return with_benefit(outcome, posterior.estimate(term))


def effect_rows(found: Regression, posterior: Posterior, withheld: dict[str, str]) -> list[Json]:
    trial, outcome = found.trial, found.outcome
    rows = []
    for wave in trial.plan.waves_of(outcome):
        for factor in trial.factors:
            term = effect_term(factor, wave)
            estimate = (
                {"reason": withheld[term]} if term in withheld else term_estimate(outcome, posterior, term)
            )
            rows.append({"wave": wave, "factor": factor, **estimate})
    return rows


def effects_result(found: Regression, posterior: Posterior, withheld: dict[str, str]) -> Json:
    rows = effect_rows(found, posterior, withheld)
    effects = {effect_term(row["factor"], row["wave"]) for row in rows}
    others = {term: posterior.estimate(term) for term in posterior.terms if term not in effects}
    if posterior.reliable:
        others |= {name: summarise(draws, posterior.weights) for name, draws in posterior.auxiliary.items()}
    return {"effects": rows, "other_terms": others, "unit": found.unit, "fit": posterior.describe()}
