"""A released study keeps its one weekly text and its plain home page, and gets no closing text."""

from app.messaging.models import Message
from tests.support.databases import record_statements


def test_nothing_is_new_for_a_released_study(release, make_trial):
    trial = make_trial(**release.options(release.folder / "coach"))
    person = trial.enrol(condition=33)
    trial.advance(days=14)
    link, client = person.link("c"), trial.client
    queries = record_statements(trial.service.database)
    home = client.get(link)
    assert sum(query.startswith("SELECT") for query in queries) == 1
    assert "data-up-next" not in home.text and "Det här är din egen sida" in home.text

    trial.advance(days=100, skip=True)
    trial.advance(days=10)
    assert len(person.weekly_texts) >= 3 and len(set(person.weekly_texts)) == 1
    assert trial.rows(Message, kind="closing") == []
    assert (
        person.open("c", "/my-summary").status == 404 and "my-summary" not in person.open("c").response.text
    )
