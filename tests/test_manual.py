"""The manual's links lead somewhere, and its list of commands is the program's."""

import re
import runpy

import pytest

from tests.support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
COMMANDS = runpy.run_path(str(ROOT / "scripts/commands_reference.py"))


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors(page):
    """Return the names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = target.partition("#")
        yield (page.parent / file).resolve() if file else page, anchor


def leads_somewhere(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert [link for link in links(page) if not leads_somewhere(*link)] == []


def test_every_page_can_be_reached_from_the_readme():
    reached = [ROOT / "README.md"]
    for page in reached:
        reached += {file for file, _ in links(page) if file in PAGES} - set(reached)
    assert sorted(reached) == PAGES


def test_every_page_that_the_source_names_exists():
    files = [*ROOT.glob("scripts/*"), *ROOT.glob("examples/*")]
    files += [
        file for top in ("appliance", "hw", "pupilbox") for file in ROOT.glob(f"{top}/**/*.py")
    ]
    texts = (file.read_text() for file in files if file.is_file())
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_flags_on_the_commands_page_are_the_programs():
    assert COMMANDS["PAGE"].read_text() == COMMANDS["page"](), "run scripts/commands_reference.py"


def test_every_command_is_introduced_and_every_flag_has_a_meaning():
    tables, flags = COMMANDS["page"]().split("\n## Flags\n")
    rows = [set(re.findall(r"[\w-]+", cell)) for cell in re.findall(r"(?m)^\| (`.*?) \|", tables)]
    names = [name for name, _ in COMMANDS["commands"](COMMANDS["cli"])]
    assert [name for name in names if not any(set(name.split()) <= row for row in rows)] == []
    assert not re.findall(r"(?m)^\| (\S+).*` \|  ", flags)
