"""The final analysis's checks of each outcome's model."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bs4 import BeautifulSoup
from pydantic import ValidationError
from scipy.special import expit

from app.analysis.engine.fitting import FOR_DECISIONS
from app.analysis.engine.likelihood import likelihood_estimates, overdispersion
from app.analysis.engine.model import build_model
from app.analysis.engine.prediction import mean_outcomes
from app.analysis.errors import NotEstimable
from app.analysis.report.final import final_document
from app.analysis.trial.dispersion import dispersion_check
from app.analysis.trial.effects import fit_available
from app.analysis.trial.final import final
from app.analysis.trial.population import population_effects
from app.analysis.trial.predictive import predictive_check
from app.analysis.trial.priors import prior_sensitivity
from tests.support.planted import TWO_ARMS, arms, plan_of, tables_of, trial_of

WAVES = ("early", "end")


def fitted(family, *answers, **outcome):
    plan = plan_of(family, WAVES[-len(answers) :], outcome=outcome)
    trial = trial_of(plan, **{wave: {"y": y} for wave, y in zip(plan.waves, answers, strict=True)})
    return fit_available(trial, plan.outcomes[0], 1)


def counts(shape, count=300, person_sd=0.0, seed=1):
    rng = np.random.default_rng(seed)
    mean = 5 * np.exp(0.3 * arms(count) + person_sd * rng.normal(size=count))
    return rng.poisson(rng.gamma(shape, mean / shape, (2, count))).astype(float)


def flagged(found):
    check = predictive_check(found, 1)
    assert sum(check["histogram"]["observed"]) == pytest.approx(1)
    return {name for name, statistic in check["statistics"].items() if statistic["flagged"]}


def test_the_predictive_check_flags_a_wrong_family_and_passes_the_right_one():
    skewed = counts(1.5, person_sd=0.5)
    assert flagged(fitted("negbin", *skewed)) == set()
    assert {"skewness", "largest"} <= flagged(fitted("normal", *skewed))
    inflated = counts(20)[0] * (np.arange(300) % 5 > 1)
    assert {"sd", "skewness"} <= flagged(fitted("negbin", inflated))
    symmetric = np.random.default_rng(1).normal(3, 0.5, 300)
    assert flagged(fitted("normal", np.expm1(symmetric), log=True)) == set()
    assert "skewness" in flagged(fitted("normal", np.expm1(symmetric)))


@pytest.mark.parametrize(
    ("shape", "person_sd", "otherwise", "expected"),
    [
        (3, 0.5, "poisson", (True, "negbin")),
        (1e6, 0.5, "poisson", (False, "poisson")),
        (1e6, 0.5, "normal", (True, "negbin")),
        (1e6, 0, "log_normal", (False, "normal")),
        (1e6, 0, "negbin", (False, "negbin")),
    ],
)
def test_overdispersion_decides_the_family_as_the_plan_says(shape, person_sd, otherwise, expected):
    plan = plan_of("negbin", WAVES, outcome={"without_overdispersion": otherwise})
    early, end = counts(shape, person_sd=person_sd)
    check = dispersion_check(trial_of(plan, early={"y": early}, end={"y": end}), plan.outcomes[0])
    assert (check["overdispersed"], check["family"]) == expected
    assert check["log"] == (otherwise == "log_normal")


def test_too_few_answers_cannot_change_the_family():
    plan = plan_of("negbin", outcome={"without_overdispersion": "normal"}, minimum_people=10)
    with pytest.raises(NotEstimable, match="too few answers to rule out overdispersion: 16, and 20"):
        dispersion_check(trial_of(plan, end={"y": np.arange(16) % 3 + 4}), plan.outcomes[0])


@pytest.mark.parametrize(
    ("otherwise", "name", "scale"), [("poisson", "Poisson", "rate ratio"), ("normal", "normal", "difference")]
)
def test_the_whole_analysis_and_its_report_follow_the_chosen_family(otherwise, name, scale):
    plan = plan_of("negbin", outcome={"without_overdispersion": otherwise}, final={"imputations": 3})
    y = np.where(np.arange(300) % 7, counts(1e6)[0], np.nan)
    results = final(plan, TWO_ARMS, *tables_of(end={"y": y}), seed=1)
    json.dumps(results, allow_nan=False)
    assert (results["plan"]["outcomes"][0]["family"], results["available"]["y"]["family"]) == (
        "negbin",
        otherwise,
    )
    assert "shape" not in results["imputed"]["y"]["other_terms"]
    difference = results["population"]["y"]["effects"][0]["difference"]["median"]
    assert difference == pytest.approx(np.nanmean(y[1::2]) - np.nanmean(y[::2]), abs=0.06)
    text = BeautifulSoup(final_document(results).html(), "html.parser").text
    assert f"no overdispersion was found, so the model is {name}," in text
    assert f"Y: {scale} under each prior" in text


def test_likelihood_estimates_and_the_test_are_those_of_statsmodels():
    rng = np.random.default_rng(1)
    x = pd.DataFrame({"Intercept": 1.0, "arm": arms(120), "age": rng.normal(size=120)})
    y, groups = counts(4, 120)[0], np.arange(120) // 6
    level = y + rng.normal(0, 3, 20)[groups]
    negbin = sm.NegativeBinomial(y, x).fit(disp=0)
    for model, theirs in [
        (build_model(y, x, "negbin"), negbin),
        (build_model(y > 5, x, "logit"), sm.Logit(y > 5, x).fit(disp=0)),
        (build_model(level, x, "normal", groups=groups), sm.MixedLM(level, x, groups).fit()),
    ]:
        for term, ours in likelihood_estimates(model).items():
            assert ours["estimate"] == pytest.approx(theirs.params[term], abs=0.03 * theirs.bse[term])
            assert ours["se"] == pytest.approx(theirs.bse[term], rel=0.02)
    ratio = 2 * (negbin.llf - sm.Poisson(y, x).fit(disp=0).llf)
    assert overdispersion([build_model(y, x, "negbin")])["statistic"] == pytest.approx(ratio, abs=0.01)


def test_other_priors_give_what_a_refit_does_and_a_weak_prior_gets_no_warning():
    found = fitted("logit", np.random.default_rng(1).random(200) < 0.3 + 0.25 * arms(200))
    (row,) = prior_sensitivity(found, 1)["effects"]
    for sd, other in zip((0.5, 2), row["other_priors"], strict=True):
        refit = found.found.fit(2, FOR_DECISIONS, effect_sd=sd).estimate("texts at end")
        assert other["interval_95"] == pytest.approx(refit["interval_95"], abs=0.03)
    assert row["other_priors"][0]["median"] < row["other_priors"][1]["median"] < row["likelihood"]["estimate"]
    assert "warning" not in row


@pytest.mark.parametrize(
    ("without", "with_it", "warning"),
    [(0, 17, "separated"), (1, 1, "more information"), (3, 45, "move the estimate")],
)
def test_a_dominant_prior_gets_a_warning(without, with_it, warning):
    y = np.arange(100) // 2 < np.where(arms(100), with_it, without)
    (row,) = prior_sensitivity(fitted("logit", y), 1)["effects"]
    assert warning in row["warning"]
    assert ("reason" in row["likelihood"]) == (warning == "separated")


def test_population_risks_match_the_shares_and_their_odds_ratio_is_nearer_one():
    rng = np.random.default_rng(1)
    answers = rng.logistic(size=(2, 600)) < rng.normal(0, 2, 600) + 1.2 * arms(600) - 1
    found = fitted("logit", *answers)
    for y, row, conditional in zip(
        answers, population_effects(found, 1)["effects"], found.estimated, strict=True
    ):
        shares = [y[::2].mean(), y[1::2].mean()]
        assert [row["without"]["median"], row["with"]["median"]] == pytest.approx(shares, abs=0.015)
        assert 0 < row["log_odds_ratio"]["median"] < 0.75 * conditional["median"]


@pytest.mark.parametrize("family", ["negbin", "normal"])
def test_population_means_of_skewed_outcomes_are_in_their_own_units(family):
    answers = (
        counts(5, 400, 0.6)
        if family == "negbin"
        else np.exp(np.random.default_rng(1).normal(3, 0.6, (2, 400)))
    )
    row = population_effects(fitted(family, *answers, log=family == "normal"), 1)["effects"][1]
    means = [answers[1][::2].mean(), answers[1][1::2].mean()]
    assert [row["without"]["median"], row["with"]["median"]] == pytest.approx(means, rel=0.06)


def test_a_risk_is_averaged_over_a_normal_error_to_within_a_thousandth():
    eta, sd = (grid.ravel() for grid in np.meshgrid(np.linspace(-8, 8, 65), [0, 0.5, 1, 3]))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    exact = expit(eta[:, None] + sd[:, None] * nodes) @ weights / weights.sum()
    ours = mean_outcomes(np.ones((1, 1)), eta[:, None], np.zeros((1, len(eta))), sd**2, "logit")
    assert ours[0] == pytest.approx(exact, abs=0.001)


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        ("normal", {"without_overdispersion": "poisson"}, "for negbin outcomes only"),
        ("logit", {"missing_as": 2}, "must be 1, 0"),
        ("negbin", {"missing_as": 0.5}, "whole number"),
        ("negbin", {"missing_as": -1}, "cannot be negative"),
        ("logit", {"missing_as": "smoking"}, "baseline"),
    ],
)
def test_a_check_that_does_not_suit_its_outcome_is_refused(family, keys, message):
    with pytest.raises(ValidationError, match=message):
        plan_of(family, outcome=keys)


def test_a_plan_without_the_later_keys_is_stored_without_them():
    stored = plan_of("negbin", mediation={"mediators": ["m"], "measured_at": {"end": "end"}}).model_dump()
    assert (
        " ".join(stored["outcomes"][0]) == "column label family better primary among adjust waves log design"
    )
    assert list(stored["final"]) == ["imputations", "moderators", "describe", "joint_change"]
    assert list(stored["mediation"]) == ["mediators", "measured_at"]
