"""Follows docs/guides/own-trial.md, by writing its files and running its commands."""

import csv
import re
from pathlib import Path

import httpx
import pytest

from tests.support.processes import coach, free_port, running
from tests.support.trial import Page

GUIDE = (Path(__file__).parents[2] / "docs/guides/own-trial.md").read_text(encoding="utf-8")
# Each block of code, with the paragraph before it. The first installs Coach.
BLOCKS = re.findall(r"((?:(?!```).+\n)*)\n```(\w+)\n((?s:.*?))```\n", GUIDE)[1:]


def test_the_guide_needs_under_60_lines():
    files = [body for _, language, body in BLOCKS if language != "sh"]
    assert len(files) == 5
    assert sum(body.count("\n") for body in files) < 60


@pytest.mark.slow
def test_the_guide_leads_to_a_demo_and_a_report(tmp_path):
    for before, language, body in BLOCKS:
        if language != "sh":
            (tmp_path / before.split("`")[1]).write_text(body, encoding="utf-8")
        for line in body.splitlines() if language == "sh" else ():
            program, *arguments = line.replace("~/my-trial", ".").split()
            if program == "rm":
                assert [path.unlink() for path in tmp_path.glob(arguments[0])]
            elif arguments[0] == "demo":
                visit_demo(tmp_path, arguments)
            elif program != "cd":
                result = coach(*arguments, cwd=tmp_path)
                assert result.returncode == 0, (line, result.stderr)
                assert arguments != ["check"] or "is ready" in result.stdout
    with (tmp_path / "data/wide.csv").open(encoding="utf-8") as file:
        assert sum(bool(row["portions_week6"]) for row in csv.DictReader(file)) > 50
    assert "Portions" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


def visit_demo(folder, arguments):
    port = free_port()
    with (
        running(*arguments, cwd=folder, port=port),
        httpx.Client(
            base_url=f"http://127.0.0.1:{port}", trust_env=False, follow_redirects=True, timeout=60
        ) as client,
    ):
        demo = Page(client, client.get("/demo")).submit(button=".compose button")
        demo.follow("#thread a").submit().answer({"portions": 2})
        demo = Page(client, client.get(demo.response.url))
        if demo.html.select_one("#now").text[-5:] < "10:00" and "Your tips" not in demo.text:
            demo = demo.submit(button="button[value=text]")  # the demo starts at the real time of day
        assert "Your tips start today!" in demo.text
        assert "Frozen peas" in demo.submit(button="button[value=text]").text
