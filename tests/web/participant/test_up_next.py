"""What the home page says is new or next."""

from itertools import pairwise

import pytest

from app.intervention.mindfulness import mindfulness
from app.questionnaires.models import Mode
from app.questionnaires.sheets import Sheet
from app.web.application import create_app
from tests.support.browser import assert_accessible, phone_page
from tests.support.databases import record_statements
from tests.support.processes import served
from tests.support.toolbox import opt_into_everything, using
from tests.support.trial import HEALTHY

NO_SCREENING, ONLY_SKILLS, ONLY_MINDFULNESS, ONLY_OWN_TEXTS, NOTHING = 33, 60, 62, 63, 64
SMOKER = HEALTHY | {"cigarettes_week": 70}


def up_next(person, query=""):
    links = person.open("c", query).html.select("[data-up-next]")
    return {
        link["data-up-next"]: (link["href"].split("/", 3)[3], link.get_text(" ", strip=True))
        for link in links
    }


def test_own_behaviours_come_first_and_nothing_about_others_is_suggested(trial):
    person, weeks = trial.enrol(condition=NO_SCREENING, baseline=SMOKER), []
    for _ in range(17):
        weeks.append(up_next(person))
        trial.advance(days=7, skip=True)
    assert all("smoking" in weeks[0][library][0] for library in ("motivation", "skills"))
    assert list(weeks[0]).index("skills") < list(weeks[0]).index("mindfulness")
    for name in ("motivation", "skills", "mindfulness", "self_messages"):
        assert all(this[name] != last[name] for last, this in pairwise(weeks))
    addresses = {address for week in weeks for address, _ in week.values()}
    assert [
        each for each in addresses if any(word in each for word in ("alcohol", "diet", "activity", "bite"))
    ] == []


def test_every_suggestion_opens_and_looking_changes_nothing(trial):
    person = trial.enrol(condition=NO_SCREENING, baseline=SMOKER)
    before = trial.dump()
    swedish, english = up_next(person), up_next(person, "?lang=en")
    assert english["skills"][1].startswith("Tips and know-how To read: ")
    assert swedish["skills"][1].startswith("Tips och knep Att läsa: ")
    assert {person.open("c", f"/{address}").status for address, _ in swedish.values()} == {200}
    assert trial.dump() == before


def test_a_page_that_was_read_makes_way_until_all_have_been(trial):
    person, read = trial.enrol(condition=ONLY_SKILLS, baseline=SMOKER), []
    for kind, answers in {"support": ("who", "request"), "rewards": ("earned_by", "reward")}.items():
        person.open("c", f"/skills/exercise/{kind}").submit(dict.fromkeys(answers, "x"))
    while "Att läsa: " in (step := up_next(person)["skills"])[1]:
        assert step[0] not in read
        read.append(step[0])
        assert trial.client.post(f"{person.link('c')}/seen", data={"page": step[0]}).status_code == 204
    assert len(read) >= 5


def test_an_untried_exercise_comes_first_and_never_the_latest(trial):
    person, practised = trial.enrol(condition=ONLY_MINDFULNESS, baseline=SMOKER), []
    for _ in range(10):
        practised.append(up_next(person)["mindfulness"][0].rpartition("/")[2])
        with using(person, "mindfulness") as tool:
            mindfulness.record_practice(
                tool, next(e for e in tool.content.exercises if e.id == practised[-1])
            )
        trial.advance(hours=1, skip=True)
    assert len(set(practised[:7])) == 7 and practised[7] != practised[8] != practised[9]


def test_own_texts_are_promised_only_when_they_will_come(trial):
    person = trial.enrol(condition=ONLY_OWN_TEXTS)
    person.open("c").follow("[data-up-next]").submit({"body": "Heja", "weekdays": "friday", "time": "16:30"})
    assert up_next(person)["self_messages"][1].endswith("fredag 15 januari kl. 16:30.")
    trial.advance(days=28, skip=True)
    assert "Stämmer dina ord" in up_next(person)["self_messages"][1]
    person.open("c", "/self_messages").submit(button="button[value=pause]")
    assert "pausade" in up_next(person)["self_messages"][1]
    person.send("PAUS")
    assert up_next(person) == {}


def test_someone_with_no_component_is_greeted_in_new_words_as_time_passes(trial):
    person, leads = trial.enrol(condition=NOTHING), []
    for _ in range(5):
        home = person.open("c")
        leads.append(home.html.select_one("h1 + p").text)
        assert home.html.select("h2, [data-up-next]") == [] and "Råd om levnadsvanor" in home.text
        trial.advance(days=28, skip=True)
    assert len(set(leads)) == 5 and leads[0].startswith("Tack för att du är med")


@pytest.mark.browser
def test_the_home_page_and_the_summary_are_accessible_and_light(trial, browser):
    person = trial.enrol(condition=NO_SCREENING)
    opt_into_everything(person)
    trial.advance(days=2)
    trial.advance("2027-05-11 12:00", skip=True)
    with served(create_app(trial.service)) as site:
        for path in ("", "/my-summary"):
            shown = person.open("c", path)
            parts = [tag.get("src") or tag["href"] for tag in shown.html.select("link, script")]
            assert len(shown.response.content) + sum(len(trial.client.get(p).content) for p in parts) < 60_000
            page = phone_page(browser, width=320)
            page.goto(site + person.link("c") + path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 320
            for theme in ("light", "dark"):
                page.emulate_media(color_scheme=theme)
                assert_accessible(page)


def test_suggestions_are_kept_for_a_reload_and_follow_a_corrected_answer_within_minutes(trial):
    person = trial.enrol(condition=ONLY_SKILLS, baseline=SMOKER | {"drinks_week": 30})
    before, statements = up_next(person), record_statements(trial.service.database)
    link = person.link("c")
    statements.clear()
    assert before["skills"][0] in trial.client.get(link).text
    assert sum(statement.startswith("SELECT") for statement in statements) == 1
    given_up = "drinks_week" if "alcohol" in before["skills"][0] else "cigarettes_week"
    with trial.service.write() as tx:
        Sheet(tx, person.id, "baseline").save({given_up: 0}, mode=Mode.WEB, language="sv")
    trial.advance(minutes=5)
    assert {"alcohol" in each["skills"][0] for each in (before, up_next(person))} == {True, False}
