"""The manual names all that is offered, and its links lead somewhere."""

import re
import subprocess
from pathlib import Path

import pytest
import typer

from app.cli.main import cli
from app.settings import Settings, variable
from tests.support.processes import COACH

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")


def command_names(command, name="coach"):
    if not hasattr(command, "commands"):
        return {name}
    words = command.list_commands(None)
    return {
        found for word in words for found in command_names(command.get_command(None, word), f"{name} {word}")
    }


def test_the_reference_lists_exactly_the_commands_and_settings():
    commands = set(re.findall(r"`(coach(?: [a-z-]+)+)(?: [A-Z]+)*`", REFERENCE))
    assert commands == command_names(typer.main.get_command(cli))
    assert set(re.findall(r"`((?:COACH|TWILIO)_\w+)`", REFERENCE)) == set(
        map(variable, Settings.model_fields)
    )


@pytest.mark.parametrize("group", ["analyse", "audit", "import", "token", "user"])
def test_a_new_process_offers_each_command_of_a_group(group):
    """It loads only the group's module, while this process has loaded them all."""
    shown = subprocess.run([COACH, group, "--help"], capture_output=True, text=True, check=True, timeout=300)
    offered = set(re.findall(rf"`coach {group} ([a-z-]+)", REFERENCE))
    assert offered and offered <= set(re.findall(r"^\W+([a-z-]+)  ", shown.stdout, re.MULTILINE))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for address, anchor in re.findall(r'(?:\]\(|src=")(?!\w+:|/)([^)"#]*)#?([^)"]*)', prose_of(page)):
        target = page.parent / address if address else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(target), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
