"""The docs' examples run as written, a page at a time, in an empty folder.

Python blocks share one namespace. Each `tandemq ...` line of an sh block must end with status 0,
or with the one that its comment names ("# exit 3"). A toml block whose first line is
`# NAME.toml` is written to that file.
"""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import tandemq
from tandemq.cli.app import app

ROOT = Path(__file__).parent.parent
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """(language, code), padded so that a traceback gives the page's own line numbers."""
    text = page.read_text("utf-8")
    for block in FENCE.finditer(text):
        code = re.sub(rf"(?m)^{block[1]}", "", block[3])
        if block[2] == "python":
            yield "python", "\n" * text.count("\n", 0, block.start(3)) + code
        elif block[2] == "toml" and re.match(r"# \S+\.toml\n", code):
            yield "toml", code
        elif block[2] == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from (("sh", line) for line in lines if line.startswith("tandemq "))


def run_command(line):
    words = shlex.split(line, comments=True)[1:]
    end = next((at for at, word in enumerate(words) if word in (">", "|")), len(words))
    result = CliRunner().invoke(app, words[:end], catch_exceptions=False)
    expected = re.search(r"# exit (\d+)", line)
    assert result.exit_code == (int(expected[1]) if expected else 0), f"{line}\n{result.output}"
    if words[end : end + 1] == [">"]:
        Path(words[end + 1]).write_bytes(result.stdout_bytes)


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    if page.parent.name != "guides":
        request.getfixturevalue("quick_fits")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        else:
            run_command(code)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", page.read_text("utf-8")))
    return {re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-") for words in headings}


def test_every_source_that_the_code_names_is_in_the_bibliography():
    entries = (ROOT / "docs" / "bibliography.md").read_text("utf-8").splitlines()
    packages = ("tandemq", "tandemq_core", "sim", "analytic", "validation")
    code = "".join(path.read_text("utf-8") for x in packages for path in (ROOT / x).rglob("*.py"))
    cited = set(re.findall(r"([A-Z]\w+)(?:'s)?\s+\(((?:19|20)\d\d)\)", code))
    assert len(cited) > 20
    assert not [
        (name, year)
        for name, year in cited
        if not any(name in entry and f"({year})" in entry for entry in entries)
    ]


def test_the_citation_names_this_version():
    assert f"\nversion: {tandemq.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_links_between_pages_lead_somewhere():
    broken = [
        f"{name_of(page)}: {target}#{anchor}"
        for page in PAGES
        for target, anchor in re.findall(
            r"\]\(([^)#:\s]*)(?:#([^)]*))?\)", FENCE.sub("", page.read_text("utf-8"))
        )
        if not (file := page.parent / (target or page.name)).exists()
        or (anchor and anchor not in anchors(file))
    ]
    assert not broken
