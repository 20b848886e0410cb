"""Estimates the mediation of each arm's or component's effect.

It is estimated for each mediator alone and for all together, and for all together by a moderator's levels.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from app.analysis.engine.fitting import seed_for
from app.analysis.engine.mediation import Level, Moderator, natural_effects
from app.analysis.engine.posterior import Json
from app.analysis.errors import NotEstimable
from app.analysis.notable import excludes_null
from app.analysis.plan import Outcome
from app.analysis.trial.data import Trial
from app.analysis.trial.exploration import sparse_subgroup
from app.analysis.trial.models import Regression, covariates, effect_term, regression

# These centiles lie one SD each side of a normal moderator's mean, and are never off a moderator's scale.
_LOW_AND_HIGH = (0.16, 0.84)


def mediation(trial: Trial, outcome: Outcome, seed: int) -> Json:
    models = []
    for model, measured in _waves(trial, outcome):
        sets = [[name] for name in measured] + [list(measured)] * (measured.shape[1] > 1)
        found = None
        for names in sets:
            part = seed_for(seed, outcome.column, "mediation", model["wave"], *names)
            try:
                found = found or _regression(trial, outcome, model["wave"], measured)
                result = _one_model(found, measured[names], trial.factors, part)
            except NotEstimable as error:
                result = {"reason": str(error)}
            models.append(model | {"mediators": names} | result)
    return {"models": models}


def moderated_mediation(trial: Trial, outcome: Outcome, moderation: Sequence[Json], seed: int) -> Json:
    """Estimates mediation by each moderator that the plan names, or that `moderation` found for an effect."""
    declared = trial.plan.mediation.moderators if trial.plan.mediation else ()
    found = {(row["moderator"], row["factor"]) for row in moderation if excludes_null(row)}
    models = []
    for name in dict.fromkeys((*declared, *sorted(name for name, _ in found))):
        factors = [factor for factor in trial.factors if name in declared or (name, factor) in found]
        for model, measured in _waves(trial, outcome):
            part = seed_for(seed, outcome.column, "mediation", model["wave"], "by", name)
            try:
                result = _by_level(
                    _regression(trial, outcome, model["wave"], measured), measured, name, factors, part
                )
            except NotEstimable as error:
                result = {"reason": str(error)}
            described = {"mediators": list(measured), "moderator": name, "declared": name in declared}
            models.append(model | described | result)
    return {"models": models}


def _waves(trial: Trial, outcome: Outcome) -> Iterator[tuple[Json, pd.DataFrame]]:
    settings = trial.plan.mediation
    for wave in trial.plan.waves_of(outcome):
        if settings and (source := settings.measured_at.get(wave)):
            # Keep only those who have every mediator, so that the models of one wave can be compared.
            measured = pd.DataFrame({name: trial.values(source, name) for name in settings.mediators})
            yield {"wave": wave, "measured_at": source}, measured.dropna()


def _regression(trial: Trial, outcome: Outcome, wave: str, measured: pd.DataFrame) -> Regression:
    observed = trial.observed(outcome)[[wave]]
    return regression(trial, outcome, observed[observed.index.isin(measured.index)])


def _by_level(found: Regression, measured: pd.DataFrame, name: str, factors: list[str], seed: int) -> Json:
    trial = found.trial
    columns = covariates(trial, (name,), trial.population(found.outcome))
    values = trial.baseline(name).loc[found.people]
    if values.nunique() < 2:
        raise NotEstimable("the moderator is the same for everyone")
    found = found.adding(columns)
    is_scale = pd.api.types.is_numeric_dtype(values) and values.nunique() > 2
    chosen = sorted(values.dropna().unique().tolist())
    if is_scale:
        low, high = values.quantile(_LOW_AND_HIGH, interpolation="nearest").tolist()
        chosen = [low, high] if low < high else [chosen[0], chosen[-1]]
    levels = []
    for value in chosen:
        rows = (values == value).to_numpy()
        own = found.x.loc[rows, columns.columns].to_numpy()[0]
        levels.append(Level(own, np.ones_like(rows) if is_scale else rows))
    terms = [term for factor in trial.factors if (term := effect_term(factor, found.waves[0])) in found.x]
    result = _one_model(found, measured, factors, seed, Moderator(list(columns.columns), terms, levels))
    for at, factor in enumerate(factors):
        reasons = (sparse_subgroup(trial, found.people, factor, columns[column]) for column in columns)
        if sparse := next(filter(None, reasons), None):
            result["effects"][at] = {"factor": factor, **sparse}
    return {"levels": chosen} | result


def _one_model(
    found: Regression,
    mediators: pd.DataFrame,
    factors: Sequence[str],
    seed: int,
    moderator: Moderator | None = None,
) -> Json:
    trial = found.trial
    terms = {factor: effect_term(factor, found.waves[0]) for factor in trial.factors}
    effects, fit = natural_effects(
        found.y,
        found.x,
        mediators.loc[found.people].set_axis(found.x.index),
        [terms[factor] for factor in factors if terms[factor] not in found.absent],
        found.outcome.family,
        seed=seed,
        priors=found.priors(),
        unit=found.unit,
        groups=trial.clusters(found.people),
        exclusive=list(terms.values()) if trial.layout.arms else (),
        moderator=moderator,
    )
    rows = [{"factor": f, **(effects.get(terms[f]) or {"reason": found.absent[terms[f]]})} for f in factors]
    return {"effects": rows, "fit": fit}
