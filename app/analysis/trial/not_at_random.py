"""Two analyses in which answers are not missing at random: a tipping point, and a declared value."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from app.analysis.engine.fitting import FOR_ESTIMATES, one_thread, seed_for
from app.analysis.engine.model import Floats
from app.analysis.engine.posterior import Json, summarise
from app.analysis.engine.refits import Estimates
from app.analysis.errors import NotEstimable
from app.analysis.notable import NOTABLE, excludes_null
from app.analysis.plan import Outcome
from app.analysis.trial.effects import Fitted, effect_rows, with_benefit
from app.analysis.trial.imputed import Copies, Imputed
from app.analysis.trial.models import effect_term, regression

_DEFAULT_RANGE = 3.0
_SHIFTS = np.array([1, 2, 4, 6, 8, 12, 16, 20, 24]) / 24  # as shares of the range
_COPIES = 10  # A shift moves every copy's estimate by nearly the same amount, so a few copies show it.


def tipping_range(outcome: Outcome) -> float:
    return _DEFAULT_RANGE * outcome.primary if outcome.tipping_range is None else outcome.tipping_range


def missing_as(outcome: Outcome) -> float | str | None:
    """Returns the plan's rule. Without one, a primary yes-or-no outcome takes its worse value."""
    if outcome.missing_as is None and outcome.primary and outcome.family == "logit":
        return float(outcome.better == "lower")
    return outcome.missing_as


def counted_as(fitted: Fitted, seed: int) -> Json:
    """Refits the main model with each missing answer counted as the plan says."""
    found = fitted.found
    trial, outcome = found.trial, found.outcome
    observed = trial.observed(outcome)[found.waves]
    rule = missing_as(outcome)
    given = trial.baseline(outcome.column) if rule == "baseline" else pd.Series(rule, observed.index)
    values = ((given.astype(float) + 0.5) // 1 if outcome.is_count else given).astype(float)
    filled = observed.apply(lambda answers: answers.fillna(values))
    if not (count := int(filled.count().sum() - observed.count().sum())):
        raise NotEstimable("there is no missing answer to fill in")
    refit = regression(trial, outcome, filled)
    posterior = refit.fit(seed_for(seed, outcome.column, "missing as"), FOR_ESTIMATES, fallback=False)
    rows = effect_rows(found, posterior, found.absent | refit.absent)
    for row in rows:
        if row["wave"] in filled:
            factor: str = row["factor"]
            sides = {"with": trial.people[factor] == 1, "without": trial.without(factor)}
            answers = {name: filled[row["wave"]][side.loc[filled.index]] for name, side in sides.items()}
            row |= {name: {"n": int(own.count()), "sum": float(own.sum())} for name, own in answers.items()}
    return {"missing_as": rule, "filled": count, "effects": rows, "fit": posterior.describe()}


def tipping_points(available: Fitted, imputed: Imputed, seed: int) -> Json:
    """Finds how far the imputed values must be wrong to undo each finding of benefit or harm.

    The imputed values of those who had the arm or component are shifted against the finding, at every wave.
    """
    outcome = imputed.found.outcome
    shifts = tipping_range(outcome) * _SHIFTS
    rows = []
    for seen, row in zip(available.result["effects"], imputed.result["effects"], strict=True):
        if not (finding := next(filter(excludes_null, (row, seen)), None)):
            continue
        place = {"wave": row["wave"], "factor": row["factor"]}
        if "reason" in row:
            rows.append(place | {"reason": row["reason"]})
            continue
        sign, term = np.sign(finding["median"]), effect_term(row["factor"], row["wave"])
        copies = next(copies for copies in imputed.parts if term in copies.part.x)
        has_it = imputed.found.trial.people.loc[copies.part.people, row["factor"]].to_numpy() == 1
        moved = has_it & copies.part.y.isna().to_numpy()
        at_wave = copies.part.x.index.get_level_values(0) == row["wave"]
        rng = np.random.default_rng(seed_for(seed, outcome.column, "tipping", term))
        curve = [{"shift": 0.0, **with_benefit(outcome, summarise(imputed.posterior[term]))}]
        if moved.any():
            with one_thread():
                curve += _curve(copies, term, imputed.posterior[term], moved, -sign * shifts, rng)
        rows.append(
            place
            | {
                "finding": "benefit" if finding["p_benefit"] > 0.5 else "harm",
                "people": int(has_it[at_wave].sum()),
                "imputed": int(moved[at_wave].sum()),
                "tipping_point": _crossing(curve, sign, NOTABLE),
                "reversal": _crossing(curve, sign, 0.5),
                "curve": curve,
            }
        )
    return {"range": tipping_range(outcome), "findings": rows}


def _curve(
    copies: Copies, term: str, draws: Floats, moved: np.ndarray, shifts: Floats, rng: np.random.Generator
) -> list[Json]:
    """Returns the estimate at each shift, until its sign has changed."""
    outcome, at = copies.part.outcome, list(copies.part.x.columns).index(term)
    outcomes = copies.outcomes[:_COPIES]
    # Evenly spread chances, the same at every shift, keep random rounding from making the curve ragged.
    order = rng.permuted(np.tile(np.arange(moved.sum()), (len(outcomes), 1)), axis=1)
    chances = (order + rng.random((len(outcomes), 1))) / moved.sum()

    def centre_and_sd(found: Estimates) -> tuple[float, float]:
        centres, sds = found.centres[:_COPIES, at], found.sds[:_COPIES, at]
        return centres.mean(), np.sqrt((sds**2).mean() + centres.var(ddof=1))

    found, curve = copies.estimates, []
    start, start_sd = centre_and_sd(found)
    for shift in shifts.tolist():
        shifted = outcomes.copy()
        shifted[:, moved] = _shifted(outcome, outcomes[:, moved], shift, chances)
        found = copies.refits.estimates(shifted, found)
        centre, sd = centre_and_sd(found)
        estimate = summarise(draws.mean() + centre - start + (draws - draws.mean()) * sd / start_sd)
        curve.append({"shift": shift, **with_benefit(outcome, estimate)})
        if estimate["median"] * shift > 0:
            break
    return curve


def _shifted(outcome: Outcome, values: Floats, shift: float, chances: Floats) -> Floats:
    """Adds `shift` to a normal outcome, to the log of a count, or to the log odds of the share of ones."""
    if outcome.family == "normal":
        return values + shift
    if outcome.is_count:
        return np.asarray(np.floor(values * np.exp(shift) + chances))
    # Half an answer of each kind lets the share move even if every imputed value is the same.
    share = (values.sum(axis=1, keepdims=True) + 0.5) / (values.shape[1] + 1)
    wanted = expit(logit(share) + shift)
    if shift > 0:
        return np.where(chances < (wanted - share) / (1 - share), 1.0, values)
    return np.where(chances < (share - wanted) / share, 0.0, values)


def _crossing(curve: list[Json], sign: float, level: float) -> float | None:
    """Returns the shift at which the finding's probability falls to `level`, or None if it never does."""
    chances = np.array([point["p_positive"] if sign > 0 else 1 - point["p_positive"] for point in curve])
    if not (below := np.flatnonzero(chances <= level)).size:
        return None
    if not (after := int(below[0])):
        return 0.0
    # The probability soon reaches 1 in a finite sample, so the ratio of median to SD is interpolated.
    pair = curve[after], curve[after - 1]
    ratios = [
        ndtri(chance) if 0.001 < chance < 0.999 else sign * point["median"] / point["sd"]
        for point, chance in zip(pair, chances[[after, after - 1]], strict=True)
    ]
    return float(np.interp(ndtri(level), ratios, [point["shift"] for point in pair]))
