import pytest

from app.coordination import data_lock
from app.followup.models import CallAttempt
from app.messaging.models import InboundText
from app.study.loader import load_study
from tests.support.calls import ANSWERS, claim_next, people_to_call, press
from tests.support.staff import PASSWORD, sign_in
from tests.support.trial import MONTH2, PRIMARY


@pytest.fixture
def person(trial):
    return people_to_call(trial, 1)[0]


@pytest.fixture
def caller(trial):
    return sign_in(trial, "caller")


@pytest.fixture
def screen(person, caller):
    return caller.post("/staff/calls/next")


def value(page, name):
    field = page.html.select_one(f'[name="{name}"]:is(:not([type=radio]), [checked])')
    return field.text if field.name == "textarea" else field["value"]


def asked(page):
    return [question["data-item"] for question in page.html.select(".question")]


def test_the_screen_has_the_number_the_script_and_the_primary_items(screen, person):
    assert screen.html.select_one(f'a[href="tel:{person.phone}"]').text.endswith("070-174 06 05")
    assert "Do not discuss the support" in screen.text
    assert "Det har gått två månader" in screen.text
    assert asked(screen) == list(PRIMARY)


def test_the_script_is_the_studys_own_in_the_persons_language(study_folder, make_trial):
    (study_folder / "wording.toml").write_text('call.greeting.en = "Good day from {{ study }}"', "utf-8")
    trial = make_trial(study=load_study(study_folder))
    (person,) = people_to_call(trial, 1)
    person.open("f", "?lang=en").submit({"drinks_week": "3", "heavy_episodes": "0"})
    screen = sign_in(trial, "caller").post("/staff/calls/next")
    assert "Good day from Coach" in screen.text
    assert asked(screen) == list(PRIMARY)[2:]
    press(screen, "completed", {name: ANSWERS[name] for name in list(ANSWERS)[2:]})
    assert (person.outcome("month2")["mode"], person.outcome("month2")["drinks_week"]) == ("mixed", 3)


def test_an_error_names_the_field_and_keeps_the_form(trial, screen, person):
    page = press(screen, "completed", ANSWERS | {"answers.drinks_week": "3-4", "note": "<b>tired</b>"})
    assert page.status == 422
    assert "single number" in page.html.find(id="answers.drinks_week-error").text
    kept = [value(page, name) for name in ("answers.drinks_week", "answers.fruit", "note")]
    assert kept == ["3-4", "4", "<b>tired</b>"]
    assert trial.rows(CallAttempt) == []
    assert "Saved: answers taken" in press(page, "completed", {"answers.drinks_week": " 12 st"}).text
    assert person.outcome("month2")["drinks_week"] == 12


def test_a_gap_is_saved_only_on_purpose(screen, person):
    page = press(screen, "completed", {"answers.drinks_week": "2"})
    assert (page.status, len(page.html.select(".question.invalid"))) == (422, 6)
    assert press(page, "completed", {"with_gaps": "yes"}).status == 200
    assert (person.outcome("month2")["drinks_week"], person.outcome("month2")["fruit"]) == (2, None)


def test_answers_are_not_thrown_away_by_the_wrong_button(screen):
    page = press(screen, "no_answer", ANSWERS)
    assert (page.status, value(page, "answers.drinks_week")) == (422, "6")


def test_a_form_survives_being_signed_out(trial, caller, screen, person):
    caller.post("/staff/sign-out")
    trial.advance(hours=1)
    door = press(screen, "completed", ANSWERS | {"note": "å & ö=1\r\n2"})
    assert door.status == 401
    door = door.submit({"name": "caller", "password": "a slip of the hand"})
    door.submit({"password": PASSWORD}).submit()
    assert person.outcome("month2")["mode"] == "phone"
    assert trial.rows(CallAttempt)[0].note == "å & ö=1\n2"


def test_a_second_press_records_nothing(trial, screen):
    press(screen, "busy")
    assert "saved already" in press(screen, "busy").text
    assert len(trial.rows(CallAttempt)) == 1


def test_a_broken_off_call_keeps_its_answers_and_note_for_the_call_back(trial, caller, screen, person):
    press(screen, "call_back", {"answers.drinks_week": "5", "at": "16:30", "note": "<i>on a bus</i>"})
    assert person.outcome("month2")["drinks_week"] == 5
    assert caller.get("/staff/calls").html.select_one("[data-due-in]").has_attr("hidden")
    trial.advance("2027-03-18 16:30")
    assert not caller.get("/staff/calls").html.select_one("[data-due-in]").has_attr("hidden")
    again = caller.post("/staff/calls/next")
    assert "<i>on a bus</i>" in again.text
    assert asked(again) == list(PRIMARY)[1:]


@pytest.mark.parametrize(
    ("day", "at", "cause"),
    [
        ("2027-03-18", "", "needs a day and a time"),
        ("0001-01-01", "00:00", "needs a day and a time"),
        ("2027-03-19", "03:00", "08:00 to 21:00"),
        ("2027-03-18", "09:00", "later than now"),
        ("2027-06-01", "12:00", "before the window closes"),
    ],
)
def test_a_call_back_that_cannot_be_kept_is_refused(screen, day, at, cause):
    page = press(screen, "call_back", {"day": day, "at": at})
    assert page.status == 422
    assert cause in page.html.find(id="at-cause").text


def test_a_web_answer_during_the_call_is_told_and_nothing_typed_vanishes(caller, screen, person):
    person.open("f").answer(MONTH2)
    assert "another way" in caller.post(f"{screen.path}/hold").response.json()["warning"]
    page = press(screen, "completed", ANSWERS)
    assert (page.status, value(page, "answers.drinks_week")) == (409, "6")
    assert person.outcome("month2")["mode"] == "web"


def test_activity_renews_the_claim(trial, caller, screen):
    trial.advance(minutes=15)
    caller.post(f"{screen.path}/hold")
    trial.advance(minutes=15)
    assert claim_next(trial, "caller2") is None


def test_another_caller_gets_neither_number_nor_call(trial, screen):
    other = sign_in(trial, "caller", "caller2")
    assert "tel:" not in other.get(screen.path).response.text
    assert other.post(f"{screen.path}/take").status == 409
    screen.submit(button="button[formaction$=put-back]")
    assert other.post("/staff/calls/next").path == screen.path


def test_someone_who_rings_back_is_found_by_number(caller, screen, person):
    press(screen, "no_answer")
    assert caller.post("/staff/calls/find", {"number": "0701740699"}).status == 422
    page = caller.post("/staff/calls/find", {"number": "+46 (0)70-174 06 05"})
    assert "Do not ring now" in page.text
    assert press(page, "no_answer").status == 409
    press(page, "stop")
    assert person.row.status == "stopped"


def test_the_link_can_be_texted(trial, screen, person):
    before = len(person.texts)
    press(screen, "declined", {"send_link": "yes"})
    trial.advance()
    assert ["/f/" in text for text in person.texts[before:]] == [True]


def test_the_printable_list_holds_its_calls_until_they_are_put_back(trial, caller, person):
    printed = caller.post("/staff/calls/list")
    assert "070-174 06 05" in printed.text
    (help_lines,) = printed.html.select(".help-lines")
    assert "90101" in help_lines.text and not help_lines.find_parent("details")
    assert trial.calls() == []
    printed.submit(button="main button.secondary")
    assert len(trial.calls()) == 1


def test_the_voicemail_script_reveals_nothing(screen):
    script = screen.html.select_one("#voicemail .say")
    assert (script["lang"], script.text[:4]) == ("sv", "Hej!")
    assert not any(word in script.text.lower() for word in ("coach", "studie", "forsk", "hälsa", "fråg"))


def test_after_a_dropped_line_the_caller_keeps_the_call(trial, screen, person):
    again = press(screen, "dropped", {"answers.drinks_week": "5"})
    assert (again.path, asked(again)) == (screen.path, list(PRIMARY)[1:])
    assert again.html.select_one(f'a[href="tel:{person.phone}"]') and "Do not ring" not in again.text
    assert claim_next(trial, "caller2") is None


def test_a_caller_who_gets_no_more_answers_is_told_what_to_press(screen, person):
    again = press(screen, "dropped", {"answers.drinks_week": "5"})
    assert "The answers so far are kept" in again.text
    refused = press(again, "completed")
    assert refused.status == 422 and "press Declined" in refused.text
    assert "Saved: declined" in press(refused, "declined").text
    assert person.outcome("month2")["drinks_week"] == 5


def test_a_result_pressed_by_mistake_is_opened_again_from_the_queue(caller, screen, person):
    queue = press(screen, "wrong_number")
    closed = caller.get(queue.html.find("a", string="Open again")["href"])
    again = closed.submit(button="button[formaction$=take]")
    assert "Do not ring" in again.text and "tel:" not in again.response.text
    assert "No link was sent" in press(again, "completed", ANSWERS | {"send_link": "yes"}).text
    assert person.outcome("month2")["mode"] == "phone"


def urgent(trial):
    return sorted(text.body for text in trial.rows(InboundText, urgent=True))


def test_escalating_keeps_the_form_and_records_no_attempt(trial, screen):
    typed = {"answers.drinks_week": "3-4", "answers.fruit": "4", "concern": "<b>Sluddrar</b>"}
    page = screen.submit(typed, button="button[name=escalate]")
    assert [value(page, name) for name in typed] == ["3-4", "4", ""]
    assert page.html.select_one("#escalation").has_attr("open")
    assert (urgent(trial), trial.rows(CallAttempt)) == (["<b>Sluddrar</b>"], [])
    assert press(page, "completed", ANSWERS).status == 200
    assert len(urgent(trial)) == 1


@pytest.mark.parametrize("button", ["[value=busy]", "[value=completed]", "[formaction$=put-back]"])
@pytest.mark.parametrize("typed", [{"concern": "Lät rädd"}, {"note": "Sa: jag vill ta livet av mig"}])
def test_a_concern_is_sent_whichever_button_is_pressed(trial, screen, button, typed):
    assert "have this as urgent" in screen.submit(typed, button=f"button{button}").text
    assert urgent(trial) == list(typed.values())


def test_a_call_can_be_escalated_after_it_was_saved(trial, caller, screen):
    press(screen, "completed", ANSWERS)
    page = caller.post(screen.path, {"escalate": "yes", "concern": "Grät"})
    assert "have this as urgent" in page.text and page.html.select_one("button[name=escalate]")
    assert urgent(trial) == ["Grät"]


def test_a_call_can_be_escalated_while_the_data_are_frozen(trial, caller, screen):
    press(screen, "busy")
    with trial.service.write() as tx:
        data_lock.freeze(tx, by="statistician")
    page = caller.get(caller.get("/staff/calls").html.find("a", string="Open again")["href"])
    page.submit({"concern": "Grät"}, button="button[name=escalate]")
    assert urgent(trial) == ["Grät"]


def test_the_help_lines_are_the_studys_own(study_folder, make_trial):
    own = "# Hjälp\n\nRing [krisetelefonen](tel:116123) eller [113](tel:113)."
    (study_folder / "pages" / "help.sv.md").write_text(own, "utf-8")
    trial = make_trial(study=load_study(study_folder))
    people_to_call(trial, 1)
    panel = sign_in(trial, "caller").post("/staff/calls/next").html.select_one("#escalation")
    assert panel.select_one(".help-lines").text.strip() == "Ring krisetelefonen (116123) eller 113."
    assert "1177" not in panel.text and "112" not in panel.text
