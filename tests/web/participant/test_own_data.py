import re

import pytest

from app.coordination.deviations import record_deviation
from app.operations.tables import metadata
from app.privacy.own_data import own_data
from tests.support.databases import record_statements
from tests.support.management import use_every_component
from tests.web.staff.management.test_erasure import PLACES, write_everywhere

LEFT_OUT = {
    "allocations": "it names the condition",
    "links": "they are keys",
    "handled_texts": "it holds only hashes and outcomes of texts to fetch after a restore",
    "tasks": "it holds only what the service will do next",
    "group_text_recipients": "the text is among those sent to them",
}


def test_every_table_about_a_person_is_read_or_left_out_for_a_reason(trial):
    person, statements = trial.enrol().row, record_statements(trial.service.database)
    with trial.service.read() as tx:
        own_data(tx, person)
    read = set(re.findall(r"(?:FROM|JOIN) (\w+)", " ".join(statements)))
    about = {
        name
        for name, table in metadata.tables.items()
        if {"participant_id", "subject_id"} & {*table.c.keys()}
    }
    assert about - read == set(LEFT_OUT)


@pytest.mark.slow
def test_the_file_and_the_page_hold_all_that_was_written_about_them(trial):
    _, _, person = write_everywhere(trial, "zqx<b>")
    person.send("COACH")
    file = trial.client.get(person.link("c") + "/data")
    assert file.json()["payments"][0]["amount"] == 99.5
    overview = person.open("c", "/settings").follow("a[href$=read]")
    pages = [overview]
    for page in pages:
        more = page.html.select("details a")
        pages += [person.open("c", link["href"].removeprefix(person.link("c"))) for link in more]
    assert len(pages) > 1 and all(page.status == 200 and not page.html.select("main b") for page in pages)
    for shown in (file.text, " ".join(page.text for page in pages)):
        assert [place for place in PLACES if f"zqx<b>{place}" not in shown] == ["stranger", "unblind"]
    assert "Måttlig" in overview.text and "Moderate" in person.open("c", "/data/read?lang=en").text
    labels = {label.text for page in pages for label in page.html.select("dt")}
    assert [label for label in labels if re.fullmatch("[a-z_]+", label)] == []
    for wrong in ("/nothing", "/answers?page=0", "/answers?page=999"):
        assert person.open("c", f"/data/read{wrong}").status == 404


def test_neither_names_a_component_that_they_lack(trial):
    person = trial.enrol(condition=64)
    use_every_component(trial, person, "ord")
    with trial.service.write() as tx:
        codes = {"category": "intervention", "grade": "major", "occurred_on": "2027-01-12"}
        record_deviation(tx, codes | {"participant_id": person.id, "description": "No mindfulness"}, by="x")
    for path in ("/data", "/data/read?lang=en"):
        shown = trial.client.get(person.link("c") + path).text.casefold()
        assert "major" in shown and "condition" not in shown
        for factor in trial.study.protocol.factors:
            assert f'"{factor.id}"' not in shown and factor.title["en"].casefold() not in shown
