import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from app.analysis.layout import Layout, NamedArm
from app.analysis.plan import Plan
from app.analysis.report.advice import advice
from app.analysis.report.design import design_report
from app.analysis.report.final import final_document
from app.analysis.report.interim import interim_report
from app.analysis.tables import TableError
from app.analysis.trial.data import Trial
from app.analysis.trial.design import design
from app.analysis.trial.effects import available_effects
from app.analysis.trial.final import final
from app.analysis.trial.interim import interim
from app.analysis.trial.synthetic import synthetic_trial
from benchmarks.analysis.designs import CASES, covered, errors

SMALLEST = """
[[outcomes]]
column = "hours_asleep"
waves = ["week6", "week12"]
family = "normal"
better = "higher"
"""
ARMS = (
    NamedArm(id="usual", label="Usual care"),
    NamedArm(id="texts", label="<i>Texts</i>", components=("tips",)),
    NamedArm(id="calls", ratio=2, components=("tips", "diary")),
)
THREE = Layout(components=("tips", "diary"), arms=ARMS, strata=("centre",))
CLASSES = THREE.model_copy(update={"is_clustered": True, "toolbox": ("tips",)})


def plan_with(**changes):
    return Plan.model_validate(tomllib.loads(SMALLEST) | changes)


def tables(plan, layout, recruits=480):
    """The assumed effect is 0.2, so texts add 0.8 and calls take away as much."""
    return synthetic_trial(plan, layout, recruits, {"texts": 4, "calls": -4}, np.random.default_rng(1), 2.0)


def effects(plan, layout, *data):
    found = available_effects(Trial(plan, layout, *data), plan.outcomes[0], 1)
    return {(row["factor"], row["wave"]): row for row in found["effects"]}, found


def text_of(html):
    return " ".join(BeautifulSoup(html, "html.parser").body.get_text(" ").split())


def test_the_smallest_plan_gets_its_waves_label_and_primary_outcome():
    plan = plan_with()
    assert (plan.waves, plan.look_wave) == (("week6", "week12"), "week12")
    assert [outcome.label for outcome in plan.primary] == ["Hours asleep"]
    assert set(plan.model_dump()["design"]) == {"follow_up", "sizes"}  # stored looks fingerprint the plan


@pytest.mark.slow
@pytest.mark.parametrize("name", ["three arms, normal", "clusters, normal"])
def test_a_planted_effect_is_recovered_and_null_intervals_cover_zero(name):
    assert np.abs(errors(CASES[name], 8, planted=True)[..., 0].mean(axis=0)).max() < 0.15
    assert covered(errors(CASES[name], 30, planted=False)).mean() > 0.85


def test_strata_narrow_an_interval_and_clusters_widen_it():
    plan = plan_with(design={"icc": 0.3, "cluster_size": 12})
    unadjusted = THREE.model_copy(update={"strata": ()})

    def sd(analysed_as, made_as):
        return effects(plan, analysed_as, *tables(plan, made_as))[0]["texts", "week12"]["sd"]

    assert sd(THREE, THREE) < 0.8 * sd(unadjusted, THREE)
    assert sd(CLASSES, CLASSES) > 1.5 * sd(THREE, CLASSES)


def test_a_look_judges_each_arm_against_the_control():
    plan = plan_with()
    look = interim(plan, THREE, *tables(plan, THREE), seed=1)
    assert {(row["factor"], row["verdict"]) for row in look["verdicts"]} == {
        ("texts", "effect"),
        ("calls", "harm"),
    }
    assert "The arm Calls is worse than the control" in advice(look)
    shown = text_of(interim_report(look, [look]))
    assert "against the control (Usual care)" in shown
    assert "<i>Texts</i>" in shown
    assert not [word for word in ("component", "retir") if word in shown.lower()]


def test_a_look_before_anyone_is_randomised_has_no_verdict():
    look = interim(plan_with(), CLASSES, pd.DataFrame(), pd.DataFrame(), seed=1)
    assert look["counts"]["no verdict"] == 4
    assert "nobody has answered" in interim_report(look)


def test_an_arm_with_one_cluster_gets_no_estimate():
    plan = plan_with()
    people, outcomes = tables(plan, CLASSES)
    people.loc[people["arm"] == "texts", "cluster"] = -1
    rows, _ = effects(plan, CLASSES, people, outcomes)
    assert rows["texts", "week6"]["reason"] == "too few clusters: 1 in the arm and 6 in the control"
    assert rows["calls", "week6"]["p_benefit"] < 0.025


@pytest.mark.parametrize(
    ("name", "value", "cause"), [("arm", "other", "no such arm"), ("cluster", None, "no cluster")]
)
def test_an_allocation_that_does_not_fit_the_design_is_refused(name, value, cause):
    people, outcomes = tables(plan_with(), CLASSES)
    people.loc[3, name] = value
    with pytest.raises(TableError, match=cause):
        Trial(plan_with(), CLASSES, people, outcomes)


@pytest.mark.slow
@pytest.mark.parametrize("layout", [THREE, CLASSES], ids=["three arms", "clusters"])
def test_the_final_report_follows_the_design(layout, tmp_path):
    mediation = {"mediators": ["calm"], "measured_at": {"week12": "week6"}}
    settings = {"imputations": 2, "moderators": ["years"]}
    plan = plan_with(mediation=mediation, final=settings, design={"follow_up": {"week12": 0.8}})
    people, outcomes = tables(plan, layout)
    events = people.loc[people["arm"] == "calls", ["participant_id"]].assign(
        component="tips", action="view", at="2030-01-08T12:00:00+00:00"
    )
    results = final(plan, layout, people, outcomes, seed=1, engagement=events if layout.toolbox else None)
    json.dumps(results, allow_nan=False)
    for source in ("available", "imputed"):
        found = results[source]["hours_asleep"]
        assert [row["median"] * found["unit"] for row in found["effects"]] == pytest.approx(
            [0.8, -0.8] * 2, abs=0.4
        )
    totals = [row["total"]["median"] for row in results["mediation"]["hours_asleep"]["models"][0]["effects"]]
    assert totals == pytest.approx([0.8, -0.8], abs=0.4)
    assert all("median" in row for row in results["moderation"]["hours_asleep"]["terms"])
    checks = {part: results[part]["hours_asleep"] for part in ("population", "prior_sensitivity", "tipping")}
    differences = [row["difference"]["median"] for row in checks["population"]["effects"]]
    assert differences == pytest.approx([0.8, -0.8] * 2, abs=0.4)
    likelihood = [
        row["likelihood"]["estimate"] * found["unit"] for row in checks["prior_sensitivity"]["effects"]
    ]
    assert likelihood == pytest.approx(differences, abs=0.1)
    assert [row["finding"] for row in checks["tipping"]["findings"]] == ["benefit", "harm"] * 2
    assert not results["predictive"]["hours_asleep"]["statistics"]["sd"]["flagged"]
    assert results["baseline"]["by_factor"]["texts"]["absent"]["n"] == (people["arm"] == "usual").sum()
    assert [row["offered"] for row in results["engagement"]] == [(people["arm"] != "usual").sum()] * len(
        layout.toolbox
    )

    (tmp_path / "report.html").write_text(final_document(results).html())
    shown = text_of((tmp_path / "report.html").read_text())
    assert "Baseline characteristics by arm" in shown
    assert "Interactions" not in shown
    assert ("Engagement" in shown) == ("component" in shown.lower()) == bool(layout.toolbox)
    assert ("intercept for each cluster" in shown) == layout.is_clustered


def test_clusters_lower_the_simulated_precision():
    plan = plan_with(design={"icc": 0.2})
    alone, clustered = (design(plan, layout, seed=1, trials=3, sizes=[600]) for layout in (THREE, CLASSES))
    assert clustered["outcomes"][0]["sizes"][0]["sd"] > 1.5 * alone["outcomes"][0]["sizes"][0]["sd"]
    assert "intraclass correlation is 0.2" in text_of(design_report(clustered))
