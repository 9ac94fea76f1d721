"""Run the examples of the manual, each page from top to bottom in an empty folder.

Python blocks share a namespace. A `momentgrid` command must exit with 0, or with N if it ends in `# exit N`.
A TOML block that begins with `# name.toml` is saved under that name. `<!-- not run: why -->` skips the next block.
"""

import re
import shlex
import textwrap
import tomllib
from pathlib import Path

import pytest

import momentgrid as mg

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *<!-- not run.*?-->\n+)? *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def run_commands(text, command):
    for line in text.replace("\\\n", " ").splitlines():
        line = line.removeprefix("$ ").removeprefix("uv run ")
        if not line.startswith("momentgrid "):
            continue
        words = shlex.split(line, comments=True)[1:]
        assert not any(word.startswith("--scheduler") for word in words), "mark an example with an address as not run"
        words, target = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
        expected = re.search(r"# exit (\d)", line)
        done = command(*words)
        assert done.status == (int(expected[1]) if expected else 0), f"{line}\n{done.out}{done.err}"
        if target:
            Path(target).write_text(done.out, encoding="utf-8")


@each_page
def test_the_examples_run(page, command):
    namespace = {}
    for skipped, language, indented in BLOCK.findall(page.read_text(encoding="utf-8")):
        text = textwrap.dedent(indented)
        if skipped:
            continue
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif language in ("sh", "bash", "console", ""):
            run_commands(text, command)
        elif language == "toml":
            named = re.match(r"# ([\w-]+\.toml)\b", text)
            path = Path(named[1] if named else "unnamed.toml")
            path.write_text(text, encoding="utf-8")
            if "unknowns" in tomllib.loads(text):
                assert isinstance(mg.load(path), mg.Problem)


def prose_of(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    if not anchor or not target.exists():
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose_of(target), re.MULTILINE)
    return anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose_of(page)))
    assert [link for link in links if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_option_and_public_name_is_documented(command):
    verbs = ("solve", "bvp", "relax", "verify", "sweep")
    flags = {flag for verb in verbs for flag in re.findall(r"^  (--[\w-]+)", command(verb, "--help").out, re.MULTILINE)}
    commands, python = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("commands.md", "python.md"))
    assert "--sdp-out" in flags
    assert [flag for flag in flags if f"`{flag}" not in commands] == []
    assert [name for name in mg.__all__ if f"`{name}" not in python] == []
