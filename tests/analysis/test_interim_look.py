import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from app.analysis.engine.posterior import summarise
from app.analysis.plan import Interim, Plan
from app.analysis.report.advice import advice
from app.analysis.report.figures import look_forest, verdict_course
from app.analysis.report.final import final_document
from app.analysis.report.interim import interim_report
from app.analysis.tables import TableError
from app.analysis.trial import verdicts
from app.analysis.trial.final import final
from app.analysis.trial.interim import interim
from app.analysis.trial.synthetic import synthetic_trial
from benchmarks.analysis.contestant import FACTORS as COACH_FACTORS
from benchmarks.analysis.contestant import coach_plan
from tests.support.sister_study import FACTORS, SISTER, sister, tables


def look_at(participants, outcomes, **options):
    return interim(sister(), FACTORS, participants, outcomes, seed=1, **options)


def rows(look, **wanted):
    found = [row for row in look["verdicts"] if wanted.items() <= row.items()]
    assert found
    return found


def test_a_planted_benefit_and_harm_get_their_verdicts_whichever_way_is_better():
    look = look_at(*tables())
    assert {row["verdict"] for row in rows(look, factor="diary")} == {"effect"}
    assert {row["verdict"] for row in rows(look, factor="alarm")} == {"harm"}
    assert {row["verdict"] for row in rows(look, factor="leaflet")} == {"undecided"}
    assert rows(look, factor="diary", outcome="wakings")[0]["median"] == pytest.approx(-0.6, abs=0.25)
    assert (look["retire_candidates"], look["may_stop"]) == (["alarm"], False)
    assert rows(look, outcome="wakings")[0]["futility_out_of_reach"]
    assert "Alarm is harmful on every outcome" in advice(look)


def test_a_large_trial_finds_futility_and_may_stop():
    plan = sister(outcomes=tomllib.loads(SISTER)["outcomes"][:1])
    look = interim(plan, FACTORS, *tables(8000, plan), seed=1)
    assert {row["verdict"] for row in rows(look, factor="leaflet")} == {"futility"}
    assert look["may_stop"]


def test_a_look_repeats_whatever_the_order_of_rows_or_who_was_never_randomised():
    participants, outcomes = tables(150)
    look = look_at(participants, outcomes)
    outsider = pd.DataFrame({"participant_id": ["x"], "randomised_at": [None]})
    shuffled = pd.concat([participants, outsider]).sample(frac=1, random_state=1)
    assert look_at(shuffled, outcomes.sample(frac=1, random_state=1)) == json.loads(json.dumps(look))
    outcomes.loc[0, "hours"] += 1
    assert look_at(participants, outcomes)["fingerprint"] != look["fingerprint"]


def test_a_look_does_not_import_the_slow_libraries():
    script = "import sys, app.analysis.trial.interim; print(*sys.modules.keys() & {'scipy.stats', 'jax'})"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr


def test_nullable_columns_and_categories_give_the_same_results():
    participants, outcomes = tables(150)
    outcomes["years"] = np.where(outcomes["years"] > 0, "old", "young")
    outcomes.loc[3, "years"] = None
    outcomes["mode"] = np.resize(["web", "phone", None], len(outcomes))
    typed = participants.convert_dtypes().assign(randomised_at=pd.to_datetime(participants["randomised_at"]))
    plain = final(sister(), FACTORS, participants, outcomes, seed=1)
    assert final(sister(), FACTORS, typed, outcomes.convert_dtypes(), seed=1) == plain
    assert "years[young]" in plain["available"]["hours"]["other_terms"]
    assert plain["baseline"]["all"]["columns"]["years"]["n"] == 149


def test_only_those_who_met_the_criterion_are_analysed():
    participants, outcomes = tables(150)
    before = rows(look_at(participants, outcomes), outcome="wakings")
    others = participants.loc[participants["meets_restless"] == 0, "participant_id"]
    outcomes.loc[outcomes["participant_id"].isin(others), "wakings"] = 99
    assert rows(look_at(participants, outcomes), outcome="wakings") == before


def test_an_empty_wave_leaves_the_other_its_verdicts():
    participants, outcomes = tables()
    look = look_at(participants, outcomes[outcomes["wave"] != "week12"])
    assert {row["reason"] for row in rows(look, wave="week12")} == {"nobody has answered at this wave"}
    assert rows(look, wave="week6", factor="diary")[0]["verdict"] == "effect"


def test_a_constant_outcome_has_no_verdict_and_a_group_of_zero_counts_has_one_with_a_note():
    participants, outcomes = tables(200)
    with_diary = outcomes["participant_id"].isin(
        participants.loc[participants["diary"] == 1, "participant_id"]
    )
    look = look_at(participants, outcomes.assign(hours=7, wakings=outcomes["wakings"].mask(with_diary, 0)))
    assert {row["reason"] for row in rows(look, outcome="hours")} == {"the outcome is the same for everyone"}
    separated = rows(look, outcome="wakings", factor="diary")[0]
    assert separated["verdict"] == "effect"
    assert "separation" in separated["note"]
    assert all("note" not in row for row in rows(look, outcome="wakings", factor="alarm"))


def quit_trial(quit_among_controls):
    """Has 54 controls, and 51 people with texts of whom 17 quit."""
    outcome = {"column": "quit", "waves": ["end"], "family": "logit", "better": "higher"}
    ids = [f"p{number:03}" for number in range(105)]
    people = {"participant_id": ids, "randomised_at": "2030-01-01T10:00Z", "texts": [0] * 54 + [1] * 51}
    quit = np.concatenate([np.arange(54) < quit_among_controls, np.arange(51) < 17]).astype(int)
    answers = {"participant_id": ids, "wave": "end", "quit": quit}
    return Plan.model_validate({"outcomes": [outcome]}), ["texts"], *map(pd.DataFrame, (people, answers))


def test_no_quitter_among_controls_gives_the_verdict_with_a_note():
    look, one_more = (interim(*quit_trial(count), seed=1) for count in (0, 1))
    (row,), (other,) = look["verdicts"], one_more["verdicts"]
    assert (row["verdict"], other["verdict"]) == ("effect", "effect")
    assert "depends on the prior" in row["note"]
    assert "note" not in other
    assert "Effect†" in interim_report(look)
    assert "† Separation" in interim_report(look)
    assert "†" not in interim_report(one_more)

    control, effect = np.meshgrid(np.linspace(-9, 2, 300), np.linspace(-2, 7, 300))
    mass = stats.binom.pmf(0, 54, expit(control)) * stats.binom.pmf(17, 51, expit(control + effect))
    mass *= stats.norm.pdf(control, 0, 2.5) * stats.norm.pdf(effect)
    exact = summarise(effect[:, 0], mass.sum(axis=1) / mass.sum())
    assert row["interval_95"] == pytest.approx(exact["interval_95"], abs=0.03)


def test_the_final_analysis_estimates_a_separated_effect_with_the_note():
    results = final(*quit_trial(0), seed=1)
    for source in ("available", "imputed"):
        (row,) = results[source]["quit"]["effects"]
        assert row["p_benefit"] > 0.999
        assert "separation" in row["note"]


def test_the_advice_names_a_harm_on_only_one_outcome():
    participants, outcomes = tables()
    hours = np.random.default_rng(1).normal(7, 1, len(outcomes))
    look = look_at(participants, outcomes.assign(hours=hours))
    assert look["retire_candidates"] == []
    assert "Alarm has a verdict of harm on: Wakings (Week12)." in advice(look)
    assert advice(look).count("verdict of harm") == 1


@pytest.mark.parametrize("recruits", [0, 1, 12])
def test_too_few_people_give_reasons_in_every_report(recruits):
    participants, outcomes = synthetic_trial(coach_plan(), COACH_FACTORS, 12, {}, np.random.default_rng(1))
    given = (coach_plan(), COACH_FACTORS, participants[:recruits], outcomes if recruits else pd.DataFrame())
    look = interim(*given, seed=1)
    assert look["counts"]["no verdict"] == 60
    assert "No verdict: " in interim_report(look)
    results = final(*given, seed=1)
    json.dumps([look, results], allow_nan=False)
    assert "No estimate" in final_document(results).html()


def test_a_retired_factor_has_no_verdict_and_a_change_between_phases_is_not_its_effect():
    participants, outcomes = tables(1200)
    late = participants.index >= 600
    participants.loc[late, ["phase", "leaflet"]] = 2, 0
    later = outcomes["participant_id"].isin(participants.loc[late, "participant_id"]) & (
        outcomes["wave"] != "start"
    )
    outcomes.loc[later, "hours"] += 2
    look = look_at(participants, outcomes, retired={"leaflet": 2})
    assert {row["reason"] for row in rows(look, factor="leaflet")} == {"retired from phase 2"}
    assert look["may_stop"]
    results = final(sister(), FACTORS, participants, outcomes, seed=1, retired={"leaflet": 2})
    for source in ("available", "imputed"):
        assert all(
            abs(row["median"]) < 0.15
            for row in results[source]["hours"]["effects"]
            if row["factor"] == "leaflet"
        )


def test_futility_is_projected_from_those_who_have_reached_the_wave():
    participants, outcomes = tables(300)
    waiting = participants.assign(
        participant_id="new" + participants["participant_id"], randomised_at="2031-01-01T10:00+01:00"
    )
    before, after = (
        look_at(people, outcomes) for people in (participants, pd.concat([participants, waiting]))
    )
    assert rows(after)[0]["futility_recruits"] == pytest.approx(rows(before)[0]["futility_recruits"], rel=0.1)


def test_bad_tables_are_named():
    participants, outcomes = tables(30)
    with pytest.raises(TableError, match="no column 'wakings'"):
        look_at(participants, outcomes.drop(columns="wakings"))
    with pytest.raises(TableError, match="Row 3, column 'hours': 'eight' is not a number"):
        look_at(
            participants,
            outcomes.assign(hours=outcomes["hours"].astype(object).mask(outcomes.index == 3, "eight")),
        )
    with pytest.raises(TableError, match="two rows for one wave"):
        look_at(participants, pd.concat([outcomes, outcomes[:1]]))
    with pytest.raises(TableError, match="column 'diary': the value must be 1 or 0"):
        look_at(participants.assign(diary=2), outcomes)


@pytest.mark.parametrize(
    ("benefit", "beyond", "within", "expected", "borderline"),
    [
        (0.99, 0.6, 0.4, "effect", False),
        (0.99, 0.4, 0.6, "undecided", False),
        (0.976, 0.9, 0.1, "effect", True),
        (0.974, 0.9, 0.1, "undecided", True),
        (0.99, 0.01, 0.98, "futility", False),
        (0.5, 0.025, 0.949, "undecided", True),
    ],
)
def test_the_rules(benefit, beyond, within, expected, borderline):
    p = {"p_benefit": benefit, "p_benefit_beyond_margin": beyond, "p_within_margin": within}
    p |= {"p_harm": 1 - benefit, "p_harm_beyond_margin": 0}
    assert (verdicts.verdict(p, Interim()), verdicts.is_borderline(p, Interim(), 5000)) == (
        expected,
        borderline,
    )


def test_halving_the_sd_takes_four_times_the_recruits():
    assert verdicts.futility_sd(Interim()) == pytest.approx(0.051, abs=1e-4)
    assert verdicts.recruits_for_futility(0.102, 1000, Interim()) == 4000
    assert verdicts.recruits_for_futility(1.95, 30, Interim()) is None


def test_figures_for_the_board_need_no_inline_styles():
    participants, outcomes = tables(200)
    looks = [look_at(participants[:size], outcomes) for size in (10, 200)]
    for svg in (verdict_course(looks), look_forest(looks[0], "wakings"), look_forest(looks[1], "hours")):
        assert svg.startswith("<svg")
        assert "&lt;script&gt;Diary" in svg
        assert "style" not in svg
    assert "The course of each verdict over 2" in interim_report(looks[1], looks[:1])
