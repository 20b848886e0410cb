"""Moderation of mediation and of joint change, and independence of the covariates' units."""

import numpy as np
import pytest
from bs4 import BeautifulSoup

from app.analysis.report.final import final_document
from app.analysis.trial.final import final
from app.analysis.trial.joint_change import joint_change
from app.analysis.trial.mediation import moderated_mediation
from tests.support.planted import TWO_ARMS, arms, plan_of, tables_of, trial_of

MEDIATION = {"mediators": ["calm", "will"], "measured_at": {"end": "early"}}
BOTH = [{"column": name, "family": "normal", "better": "higher", "primary": True} for name in ("y", "z")]


def test_a_moderator_found_in_the_data_is_traced_to_the_mediator_that_it_acts_on():
    rng, count = np.random.default_rng(1), 1200
    sex = rng.choice(["female", "male"], count)
    calm, will = rng.normal(arms(count) * (sex == "male")), rng.normal(size=count)
    tables = tables_of(
        baseline={"sex": sex, "age": rng.normal(size=count)},
        early={"calm": calm, "will": will},
        end={"y": rng.normal(0.8 * calm + 0.2 * arms(count))},
    )
    plan = plan_of("normal", mediation=MEDIATION, final={"imputations": 2, "moderators": ["sex", "age"]})
    results = final(plan, TWO_ARMS, *tables, seed=1)
    (model,) = results["moderated_mediation"]["y"]["models"]
    assert (model["moderator"], model["declared"], model["levels"]) == ("sex", False, ["female", "male"])
    levels = model["effects"][0]["levels"]
    assert [level["indirect"]["median"] for level in levels] == pytest.approx([0, 0.8], abs=0.15)
    assert [level["direct"]["median"] for level in levels] == pytest.approx([0.2, 0.2], abs=0.2)
    assert levels[1]["change"]["indirect"]["interval_95"][0] > 0.5
    assert (
        "Moderator found in the data: Sex"
        in BeautifulSoup(final_document(results).html(), "html.parser").text
    )


@pytest.mark.parametrize("family", ["normal", "negbin"])
def test_a_declared_moderator_of_the_mediators_effect_is_recovered(family):
    rng, count = np.random.default_rng(2), 2000
    age, noise = rng.normal(50, 10, count), rng.normal(size=count)

    def mean(arm, age):
        eta = (0.2 + 0.02 * (age - 50)) * (noise + arm)
        return eta if family == "normal" else 3 * np.exp(eta)

    y = (rng.normal if family == "normal" else rng.poisson)(mean(arms(count), age))
    plan = plan_of(family, mediation=MEDIATION | {"moderators": ["age"]})
    mediators = {"calm": noise + arms(count), "will": rng.normal(size=count)}
    trial = trial_of(plan, baseline={"age": age}, early=mediators, end={"y": y})
    (model,) = moderated_mediation(trial, plan.outcomes[0], (), 1)["models"]
    assert model["levels"] == pytest.approx(np.quantile(age, [0.16, 0.84]), abs=0.1)
    for value, level in zip(model["levels"], model["effects"][0]["levels"], strict=True):
        truth = (mean(1, value) - mean(0, value)).mean()
        assert level["indirect"]["median"] == pytest.approx(truth, abs=3 * level["indirect"]["sd"])
    assert level["change"]["indirect"]["p_positive"] > 0.999


def test_planted_moderation_of_joint_change_is_recovered():
    rng, count = np.random.default_rng(1), 1000
    young, y = np.arange(count) < 500, rng.normal(size=count)
    before = {"group": np.where(young, "young", "old"), "age": rng.normal(size=count), "site": "a"}
    before["rare"] = np.arange(count) < 2
    plan = plan_of("normal", outcomes=BOTH, final={"moderators": list(before)})
    z = np.where(young, rng.normal(0.6 * y, 0.8), rng.normal(size=count))
    (pair,) = joint_change(trial_of(plan, baseline=before, end={"y": y, "z": z}), "end", 1)["pairs"]
    group, age, site, rare = pair["by_moderator"]
    assert (group["term"], group["median"]) == ("group[young]", pytest.approx(0.58, abs=0.12))
    assert age["interval_95"][0] < 0 < age["interval_95"][1]
    assert site["reason"] == "the moderator is the same for everyone"
    assert rare["reason"] == "too few people: 2 in one subgroup"


def estimates(found, path=""):
    """Yields every estimate or reason in a result, by its place."""
    if isinstance(found, dict) and ("reason" in found or "p_positive" in found):
        yield path, found.get("reason") or found["p_positive"]
    if isinstance(found, dict | list):
        for key, value in found.items() if isinstance(found, dict) else enumerate(found):
            yield from estimates(value, f"{path}/{key}")


@pytest.mark.parametrize(("family", "clusters"), [("normal", True), ("negbin", False), ("logit", False)])
def test_shifting_or_rescaling_covariates_moderators_and_mediators_changes_no_estimate(family, clusters):
    rng, count = np.random.default_rng(len(family) + clusters), 150
    columns = {"age": rng.normal(size=count), "grade": np.arange(count) % 3}
    columns |= {name: rng.normal(arms(count)) for name in ("calm", "will")}
    y = rng.poisson(np.exp(0.4 * columns["calm"] + 0.5 * columns["age"] * arms(count)))
    y = np.where(rng.random(count) < 0.2, np.nan, y > 1 if family == "logit" else y)
    after = {"y": y, "z": rng.normal(size=count)}
    plan = plan_of(
        family,
        outcomes=[BOTH[0] | {"family": family}, BOTH[1] | {"primary": False}],
        adjust=["age"],
        mediation=MEDIATION | {"moderators": ["grade"]},
        final={"imputations": 3, "moderators": ["age", "grade"], "joint_change": ["y", "z"]},
    )
    layout = TWO_ARMS.model_copy(update={"is_clustered": clusters})

    def analysed(given):
        return dict(
            estimates(final(plan, layout, *tables_of(baseline=given, early=given, end=after), seed=1))
        )

    plain = analysed(columns)
    moved = {name: 10 ** rng.uniform(-3, 4) * (v + rng.uniform(-2000, 2000)) for name, v in columns.items()}
    assert analysed(moved) == pytest.approx(plain, abs=0.02)
    assert sum(isinstance(value, float) for value in plain.values()) > 60
