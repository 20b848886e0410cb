import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from app.access.audit import AuditEntry
from app.cli.main import cli
from tests.support.processes import coach
from tests.support.staff import PASSWORD, Visitor, sign_in
from tests.support.trial import PUBLIC_URL, SECRET


@pytest.fixture
def settings(trial):
    return {
        "COACH_DATABASE_URL": trial.settings.database_url,
        "COACH_MODE": "rehearsal",
        "COACH_SECRET_KEY": SECRET,
        "COACH_PUBLIC_URL": PUBLIC_URL,
    }


@pytest.fixture
def run(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(cli, arguments, env=settings)


def take_up(trial, link):
    return Visitor(trial).get(link.strip()).submit({"password": PASSWORD, "password_again": PASSWORD})


def test_user_add_needs_no_terminal_and_prints_a_working_link(trial, settings, tmp_path):
    added = coach("user", "add", "caller", "--role", "caller", cwd=tmp_path, stdin="", **settings)
    assert added.returncode == 0, added.stderr
    assert take_up(trial, added.stdout).path == "/staff"
    again = coach("user", "add", "caller", "--role", "admin", cwd=tmp_path, stdin="", **settings)
    assert again.returncode and "already an account called caller" in again.stderr


def test_disable_shuts_out_and_reset_lets_back_in(trial, run):
    admin = sign_in(trial, "admin")
    assert run("user", "disable", "admin").exit_code == 0
    assert admin.get("/staff/audit").path == "/staff/sign-in"
    assert admin.sign_in("admin").status == 422
    take_up(trial, run("user", "reset", "admin").stdout)
    assert admin.sign_in("admin").status == 303


def test_audit_verify_fails_on_a_broken_chain(trial, run):
    trial.enrol()
    last_hash = run("audit", "verify").stdout.split()[-1]
    assert run("audit", "verify", "--includes", last_hash).exit_code == 0
    for copied_badly in (last_hash[:-1], ""):
        assert "give the whole hash" in str(run("audit", "verify", "--includes", copied_badly).exception)
    with trial.service.write() as tx:
        tx.db.execute(sa.update(AuditEntry).filter_by(number=1).values(action="nothing"))
    broken = run("audit", "verify")
    assert (broken.exit_code, broken.stderr) == (1, "The audit trail is broken: entry 1 has been changed.\n")
