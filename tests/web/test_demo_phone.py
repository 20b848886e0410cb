from starlette.testclient import TestClient

from app.web.application import create_app
from app.web.rehearsal.demo import DemoAccess
from tests.support.trial import Page


def test_a_link_in_a_text_is_tappable_to_its_end(trial):
    person = trial.enrol()
    trial.advance("2027-05-11 16:00", skip=True)
    client = TestClient(create_app(trial.service, DemoAccess({})), base_url=trial.settings.public_url)
    phone = Page(client, client.get("/demo", params={"phone": person.phone}))
    links = {link.text: link["href"] for link in phone.html.select("#thread a")}
    written = [word for text in phone.html.select("#thread p") for word in text.text.split() if "://" in word]
    assert set(links) == set(written)
    (summary,) = (path for path in links.values() if path.endswith("/my-summary"))
    assert client.get(summary).status_code == 200
