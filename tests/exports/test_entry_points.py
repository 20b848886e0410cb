"""The API, the staff page and the command."""

import json
import subprocess
import sys
import zipfile

import pytest

from app.access.audit import AuditEntry
from app.errors import Refusal
from tests.support.browser import assert_accessible, desktop_page
from tests.support.exports import BUILT_IN_DATASETS
from tests.support.processes import served
from tests.support.staff import sign_in, sign_in_browser


@pytest.mark.parametrize(
    ("path", "status", "named"),
    [
        ("outcome", 404, "choose one of participants, outcomes"),
        ("outcomes?format=xls", 422, "format"),
        ("outcomes?wave=month1", 422, "wave"),
        ("messages", 403, "when the data are locked"),
    ],
)
def test_a_wrong_request_names_the_cause(cohort, path, status, named):
    response = cohort.api("researcher", "GET", f"/api/v1/exports/{path}")
    assert response.status_code == status
    assert named in response.text


def test_the_web_service_starts_without_the_libraries_of_the_file_formats():
    check = "import sys, app.web.application; sys.exit(bool({'pandas', 'pyarrow'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_the_page_offers_only_what_the_role_may_have(cohort):
    def offered(role):
        return {
            button["value"]
            for button in sign_in(cohort, role).get("/staff/exports").html.select("[name=dataset]")
        }

    assert offered("statistician") - offered("researcher") == {
        "messages",
        "engagement",
        "screenings",
        "question_order_answers",
    }
    assert sign_in(cohort, "researcher").get("/staff/exports/download?dataset=messages").status == 403


def test_a_researcher_downloads_from_the_page(cohort, browser):
    with served(cohort.client.app) as address:
        page = sign_in_browser(desktop_page(browser), address, cohort, "researcher")
        page.goto(f"{address}/staff/exports")
        page.locator("main summary").first.click()
        assert_accessible(page)
        page.select_option("#format", label="JSON")
        with page.expect_download() as started:
            page.get_by_role("button", name="Download all").click()
        with zipfile.ZipFile(started.value.path()) as archive:
            assert json.loads(archive.read("outcomes.json")) == cohort.export("outcomes")
            assert "messages.json" not in archive.namelist()


def test_the_command_writes_everything_blinded_by_default(cohort, export, tmp_path):
    export()
    assert {path.stem for path in (tmp_path / "exports").iterdir()} == set(BUILT_IN_DATASETS) - {
        "messages",
        "engagement",
        "screenings",
        "question_order_answers",
    }
    table = tmp_path / "exports/participants.csv"
    assert table.read_bytes() == cohort.api("researcher", "GET", "/api/v1/exports/participants").content
    assert table.stat().st_mode & 0o077 == 0


def test_the_command_takes_a_data_set_a_format_a_path_and_a_role(cohort, export, tmp_path):
    export("wide", "--out", "new/wide.json", "--role", "statistician")
    entry = cohort.rows(AuditEntry, action="exported")[-1]
    assert (entry.actor, entry.details["unblinded"]) == ("command line", True)
    assert json.loads((tmp_path / "new/wide.json").read_text()) == cohort.export("wide", "statistician")
    assert json.loads(export("calls", "--format", "json", "--out", "-")) == cohort.export("calls")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("messages", "locked"),
        ("--format xls", "format: choose one of"),
        ("--role caller", "may not export"),
        ("--out all.csv", "name a folder"),
        ("wide --out wide.xls", "cannot be told"),
    ],
)
def test_the_command_refuses_and_leaves_no_file(export, tmp_path, arguments, cause):
    with pytest.raises(Refusal, match=cause):
        export(*arguments.split())
    assert not list(tmp_path.iterdir())
