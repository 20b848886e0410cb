"""The toolbox's pages, as a browser without script has them."""

import pytest

from app.access.audit import AuditEntry
from app.intervention.erasure import erase_written
from app.intervention.goals import goals
from app.intervention.goals.models import Challenge
from app.intervention.models import Engagement, Note
from app.intervention.screening import screening
from app.intervention.self_messages.models import OwnMessage
from app.participants.people import lock_person
from app.state import trial_state
from tests.support.databases import record_statements
from tests.support.toolbox import GOAL, WEEK, opt_into_everything, using

ODD = '{{ link }} <b>"fet"</b> </textarea> =1+1 🌿'
# Address, the field under test, its limit, and the rest of the form.
FORMS = [
    ("/goals/goal", "goal", 120, {"when_well": "kvar"}),
    ("/goals/challenges", "title", 120, {}),
    ("/motivation/exercise/balance", "stay_pros", 500, {}),
    ("/motivation/exercise/futures", "changed", 500, {"unchanged": "kvar"}),
    ("/motivation/exercise/commitment", "promise", 500, {"reason": "kvar"}),
    ("/skills/exercise/support", "request", 500, {"who": "kvar"}),
    ("/skills/exercise/rewards", "reward", 500, {"earned_by": "kvar"}),
    ("/self_messages/message", "body", 300, {"weekdays": "monday"}),
]


@pytest.fixture
def person(trial):
    return trial.enrol(condition=1)


def test_bad_input_is_refused_beside_the_field_and_odd_input_stays_text(trial, person):
    for path, field, limit, rest in FORMS:
        form, button = person.open("c", path + "?done=saved"), "form:has(textarea) button"
        for bad in (" ", "å" * (limit + 1), f"Min sida: {person.link('c')}"):
            page = form.submit({field: bad, **rest}, button=button)
            assert page.status == 422 and page.html.select(f"#{field}-error") and "Sparat" not in page.text
            assert page.html.select_one(f"#{field}").text == bad
            assert all(
                page.html.select_one(f"[name={name}]:checked")
                or page.html.select_one(f"#{name}").text == value
                for name, value in rest.items()
            )
        page = form.submit({field: ODD, **rest}, button=button)
        assert ODD in page.text and not page.html.select("main b")
    assert person.link("c")[3:] not in trial.dump()


def test_the_cost_calculator(trial):
    person = trial.enrol(condition=1, cigarettes_week=70)
    form = person.open("c", "/motivation/exercise/costs")
    assert form.submit({"drinks_amount": "4"}).html.select("#drinks_price-error")
    typed = {
        "drinks_amount": "2,5",
        "drinks_price": "80 kr",
        "cigarettes_amount": "70",
        "cigarettes_price": "80",
    }
    page = form.submit(typed | {"cigarettes_minutes": "6"})
    # A week is 2.5 * 80 + 70 / 20 * 80 = 480 kronor, and 7 hours.
    assert "Ett år 24 960 kr 364" in page.text
    assert page.submit().text == page.text
    assert "SEK 24,960" in person.open("c", "/motivation/exercise/costs?lang=en").text


def test_goals_start_from_examples_and_are_limited(trial, person):
    page = person.open("c", "/goals/goal").follow("details a[href*=alcohol]").submit()
    assert trial.study.toolbox.content["goals"].examples[0].goal["sv"] in page.text
    assert "Mitt eget" in page.follow(".actions a").submit({"goal": "Mitt eget"}).text
    form = person.open("c", "/goals/goal")
    assert [form.submit({"goal": goal}).status for goal in "aabcd"] == [200, 200, 200, 200, 422]
    assert "Det här har du klarat" in person.open("c", "/goals").submit().text
    assert form.submit({"goal": "d"}).status == 200


def test_only_days_that_have_come_can_be_ticked(trial, person):
    page = person.open("c", "/goals/challenges").submit()
    trial.advance(days=1)
    for action in ("tick 0", "tick 1", "tick 1", "tick 2", "tick x", "untick 0"):
        page.submit({"do": action})
    assert trial.rows(Challenge)[0].ticked_days == [1]
    trial.advance(days=6)
    assert "Veckan är slut" in person.open("c", "/goals").text


def test_one_person_cannot_reach_anothers_things(trial, person):
    opt_into_everything(person)
    link, (goal,), (message,) = trial.enrol(condition=1).link("c"), trial.rows(Note), trial.rows(OwnMessage)
    for tool, page, row in (("goals", "goal", goal), ("self_messages", "message", message)):
        assert trial.client.get(f"{link}/{tool}/{page}/{row.id}").status_code == 404
        trial.client.post(f"{link}/{tool}", data={"id": row.id, "do": "remove"})
    assert trial.rows(Note) and trial.rows(OwnMessage)


def test_views_come_by_beacon_and_actions_by_post_and_neither_is_audited(trial, person):
    audited = len(trial.rows(AuditEntry))
    page = person.open("c", "/skills/read/diet-dinner")
    assert trial.rows(Engagement) == []
    beacon = page.html.select_one("script[data-beacon]")
    for name, status in (
        (beacon["data-page"], 204),
        (beacon["data-page"], 204),
        ("skills/read/my words", 404),
    ):
        assert trial.client.post(beacon["data-beacon"], data={"page": name}).status_code == status
    page.submit()
    assert [(row.component, row.action, row.page) for row in trial.rows(Engagement)] == [
        ("skills", "viewed", "read/diet-dinner"),
        ("skills", "saved", "diet-dinner"),
    ]
    overview = person.open("c", "/skills").text
    assert "Dina sparade sidor" in overview and "Läst" in overview
    opt_into_everything(person)
    assert len(trial.rows(AuditEntry)) == audited


def test_settings(trial, person):
    page = person.open("c", "/settings").submit()
    assert person.row.paused_at and "avstängda" in person.open("c", "/skills").text
    page = page.submit().submit({"topics": ["diet"]}, button="[value=skills]")
    page = page.submit({"language": "en"}, button="form:has([name=language]) button")
    assert "Settings" in page.text and len(page.html.select("[name=topics]:checked")) == 1
    trial.advance(days=2)
    assert person.texts[-1] in {text.text["en"] for text in trial.study.toolbox.texts["skills"]}
    assert "You have left" in page.follow("a[href$=withdraw]").submit().text
    assert person.open("c").status == 404


def test_the_download_holds_ones_own_data_and_no_link(trial, person):
    opt_into_everything(person)
    trial.enrol(condition=1, age=77)
    response = trial.client.get(person.link("c") + "/data")
    data = response.json()
    assert "attachment" in response.headers["content-disposition"] and person.link("c") not in response.text
    assert data["you"]["phone"] == person.phone and data["texts_from_you"][0]["body"] == "COACH"
    assert [answer["value"] for answer in data["answers"] if answer["item"] == "age"] == ["40"]
    dated = GOAL | {"start_day": "2027-01-12", "reviewed_on": "2027-01-12"}
    assert dated in [row.get("answers") for row in data["saved_on_your_page"]]


@pytest.mark.parametrize("why", ["four months", "data locked"])
def test_the_toolbox_closes_with_thanks_and_settings_stay(trial, person, why):
    if why == "four months":
        trial.advance("2027-05-12 10:00", skip=True)
    else:
        with trial.service.write() as tx:
            trial_state(tx.db).locked_at = tx.now
    home = person.open("c")
    assert "Tack för den här tiden" in home.text and not home.html.select("[data-component]")
    assert trial.client.post(home.path + "/goals/goal", data=GOAL).url.path == home.path
    assert trial.rows(Note) == []
    assert [person.open("c", path).status for path in ("/settings", "/data", "/help")] == [200] * 3


def test_erasure_removes_what_was_written(trial, person):
    opt_into_everything(person)
    with using(person, "goals") as component:
        goals.write_challenge(component, "Trappor")
    with trial.service.write() as tx:
        erase_written(tx, lock_person(tx, person.id), answers_too=False)
    assert not [words for words in (*GOAL.values(), "Trappor", "Du klarar det") if words in trial.dump()]
    assert trial.rows(Engagement)


@pytest.mark.parametrize(("condition", "most"), [(64, 1), (1, 11)])
def test_the_home_page_costs_one_query_and_a_few_for_each_component(trial, condition, most):
    link, client = trial.enrol(condition=condition).link("c"), trial.client
    queries = record_statements(trial.service.database)
    assert client.get(link).status_code == 200
    assert 1 <= sum(query.startswith("SELECT") for query in queries) <= most


@pytest.mark.slow
def test_after_four_months_of_use_every_page_is_light_and_our_own(trial, person):
    opt_into_everything(person)
    for week in range(17):
        trial.advance(days=7)
        with using(person, "screening") as component:
            screening.answer(component, WEEK | {"drinks_week": week})
        with using(person, "goals") as component:
            goals.accept_challenge(component, component.content.challenges[week])
    root = person.link("c")
    waiting, visited = {root}, {f"{root}/data"}
    while waiting:
        visited.add(address := waiting.pop())
        page = person.open("c", address.removeprefix(root))
        parts = [tag.get("src") or tag["href"] for tag in page.html.select("link, script")]
        assert page.status == 200
        assert all(tag["src"].startswith("/") for tag in page.html.select("[src]"))
        assert (
            len(page.response.content) + sum(len(trial.client.get(part).content) for part in parts) < 60_000
        )
        waiting |= {link["href"] for link in page.html.select(f'a[href^="{root}"]')} - visited
    assert len(visited) > 70


def test_people_with_the_same_menu_get_their_own_links_and_dates(trial, person):
    assert "12 maj" in person.open("c").text
    trial.advance(days=1)
    other = trial.enrol(condition=1)
    home = other.open("c")
    assert "13 maj" in home.text and person.link("c") not in home.response.text
    assert home.response.text == other.open("c", "?lang=sv").response.text
