import json

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from app.analysis.report.final import final_document
from app.analysis.trial.final import final
from tests.support.sister_study import FACTORS, sister, tables


@pytest.fixture(scope="module")
def results():
    """Every kind of finding that the final analysis looks for, planted in `hours`."""
    plan = sister(mediation={"mediators": ["calm", "will"], "measured_at": {"week12": "week6"}})
    participants, outcomes = tables(1000, plan)
    rng = np.random.default_rng(2)
    person = participants.set_index("participant_id").loc[outcomes["participant_id"]].set_axis(outcomes.index)
    later = outcomes["wave"] != "start"

    def at(wave, name):
        return outcomes["participant_id"].map(
            outcomes[outcomes["wave"] == wave].set_index("participant_id")[name]
        )

    outcomes["calm"] += person["leaflet"]
    outcomes["contacts"] = rng.integers(1, 6, len(outcomes))
    outcomes["mode"] = np.where(outcomes["contacts"] > 3, "phone", "web")
    outcomes["hours"] += later * (
        (person["diary"] - 0.5) * (person["alarm"] - 0.5)
        + 0.5 * (person["alarm"] - 0.5) * at("start", "years")
        - 0.2 * outcomes["contacts"]
        + 0.5 * at("week6", "calm").fillna(0.5) * (outcomes["wave"] == "week12")
        - 0.3 * np.log1p(outcomes["wakings"].fillna(0))
    )
    outcomes = outcomes[~(later & (at("start", "years") > 0) & (rng.random(len(outcomes)) < 0.3))]
    users = participants.loc[participants["diary"] == 1, "participant_id"][:100]
    events = pd.DataFrame({"participant_id": users.repeat(2), "component": "diary", "action": "view"})
    events["at"] = ["2030-01-08T12:00:00+01:00", "2030-01-16T12:00:00+01:00"] * 100
    steps = []
    found = final(
        plan,
        FACTORS,
        participants,
        outcomes,
        seed=1,
        engagement=events,
        progress=lambda *step: steps.append(step),
    )
    assert [done for done, _, _ in steps] == list(range(steps[0][1] + 1))
    return json.loads(json.dumps(found, allow_nan=False))


def test_imputed_effects_agree_with_the_available_ones(results):
    for outcome in ("hours", "wakings", "rested"):
        pairs = zip(
            *(results[source][outcome]["effects"] for source in ("available", "imputed")), strict=True
        )
        assert all(abs(a["median"] - b["median"]) < 1.5 * a["sd"] for a, b in pairs)
    assert results["imputed"]["hours"]["fit"]["rows"] == 2000 > results["available"]["hours"]["fit"]["rows"]


def test_planted_interaction_and_moderation_are_found(results):
    unit = results["available"]["hours"]["unit"]
    pairs = {
        (row["first"], row["second"]): row["median"] * unit
        for row in results["interactions"]["hours"]["terms"]
    }
    assert pairs == pytest.approx(
        {("diary", "alarm"): 1, ("diary", "leaflet"): 0, ("alarm", "leaflet"): 0}, abs=0.35
    )
    by_years = [
        row["median"] * unit for row in results["moderation"]["hours"]["terms"] if row["term"] == "years"
    ]
    assert by_years == pytest.approx([0, 0.5, 0], abs=0.18)


def test_planted_mediation_is_found_in_the_right_mediator(results):
    through = {
        tuple(m["mediators"]): m["effects"][2]["indirect"]["median"]
        for m in results["mediation"]["hours"]["models"]
    }
    assert through == pytest.approx({("calm",): 0.5, ("will",): 0, ("calm", "will"): 0.5}, abs=0.15)


def test_planted_attrition_and_joint_change_are_found(results):
    unit = results["available"]["hours"]["unit"]
    assert results["contacts"]["hours"]["per_contact"]["median"] * unit == pytest.approx(-0.2, abs=0.05)
    assert results["response"]["week6"]["terms"]["years"]["p_positive"] < 0.001
    assert results["joint_change"]["week12"]["pairs"][0]["interval_95"][0] > 0


def test_engagement_is_counted_among_those_who_had_the_component(results):
    diary, alarm, _ = results["engagement"]
    assert (diary["offered"], diary["users"], diary["users_by_week"], alarm["users"]) == (
        500,
        100,
        [100, 100],
        0,
    )


def test_the_report_is_complete_self_contained_and_escaped(results):
    page = BeautifulSoup(final_document(results).html(), "html.parser")
    assert page.h1.text == "Sleep <b>well</b>: final analysis"
    assert len(page.select("h2")) == 17
    assert "The mode was not randomised" in page.text
    assert not page.select("script, [src], [href^=http]")
    ids = [tag["id"] for tag in page.select("[id]")]
    assert len(ids) == len(set(ids))
