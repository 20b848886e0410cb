"""Shows how much an outcome's effects depend on their prior."""

from dataclasses import replace

import numpy as np

from app.analysis.engine.fitting import FOR_EXPLORING, one_thread, seed_for
from app.analysis.engine.importance import K_HAT_LIMIT
from app.analysis.engine.likelihood import likelihood_estimates
from app.analysis.engine.pareto import smoothed_weights
from app.analysis.engine.posterior import MINIMUM_EFFECTIVE_SIZE, Json, Posterior
from app.analysis.errors import NotEstimable
from app.analysis.notable import excludes_null
from app.analysis.trial.effects import Fitted, term_estimate
from app.analysis.trial.models import effect_term

_LARGEST_PRIOR_SHARE = 0.5


def prior_sensitivity(fitted: Fitted, seed: int) -> Json:
    plan, outcome = fitted.found.trial.plan, fitted.found.outcome
    if not fitted.estimated:
        raise NotEstimable(fitted.result["effects"][0]["reason"])
    planned = plan.priors.effect_sd
    sds = plan.final.prior_sds or (planned / 2, planned * 2)
    posteriors = [_under_prior(fitted, sd, seed_for(seed, outcome.column, "prior", sd)) for sd in sds]
    likelihood = _without_priors(fitted)
    rows = []
    for row in fitted.result["effects"]:
        place = {"wave": row["wave"], "factor": row["factor"]}
        if "reason" in row:
            rows.append(place | {"reason": row["reason"]})
            continue
        term = effect_term(row["factor"], row["wave"])
        others = [
            {"reason": own} if isinstance(own, str) else term_estimate(outcome, own, term)
            for own in posteriors
        ]
        found: Json = {"other_priors": others, "likelihood": likelihood[term]}
        found["conclusion_changes"] = any(
            excludes_null(other) != excludes_null(row) for other in others if "reason" not in other
        )
        rows.append(place | found | _dominance(row, likelihood[term], planned))
    return {"prior_sds": list(sds), "effects": rows}


def _under_prior(fitted: Fitted, sd: float, seed: int) -> Posterior | str:
    """Reweights the draws if that passes the engine's diagnostics, and otherwise fits the model again."""
    found, posterior = fitted.found, fitted.posterior
    plan = found.trial.plan
    terms = {effect_term(factor, wave) for factor in found.trial.factors for wave in found.waves}
    squares = (posterior.draws[:, [term in terms for term in posterior.terms]] ** 2).sum(axis=1)
    weights, k_hat = smoothed_weights(
        np.log(posterior.weights) + squares * (plan.priors.effect_sd**-2 - sd**-2) / 2
    )
    if k_hat < K_HAT_LIMIT and 1 / (weights**2).sum() >= MINIMUM_EFFECTIVE_SIZE:
        return replace(posterior, weights=weights)
    try:
        return found.fit(seed, FOR_EXPLORING, effect_sd=sd, fallback=False)
    except NotEstimable as error:
        return str(error)


def _without_priors(fitted: Fitted) -> dict[str, Json]:
    found: dict[str, Json] = {}
    for part in fitted.parts():
        try:
            with one_thread():
                found |= likelihood_estimates(part.model())
        except NotEstimable as error:
            found |= {term: {"reason": str(error)} for term in part.x.columns}
    return found


def _dominance(estimate: Json, likelihood: Json, prior_sd: float) -> Json:
    """Returns the prior's share of the posterior's precision, and a warning if the prior dominates."""
    share = min(1.0, (estimate["sd"] / prior_sd) ** 2)
    warning = None
    if "note" in estimate:
        warning = "the data are separated, so only the prior bounds the effect"
    elif share > _LARGEST_PRIOR_SHARE:
        warning = "the prior holds more information than the data"
    elif "estimate" in likelihood and abs(likelihood["estimate"] - estimate["median"]) > estimate["sd"]:
        warning = "the priors move the estimate by more than its SD"
    return {"prior_share": share} | ({"warning": warning} if warning else {})
