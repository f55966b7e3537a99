"""The manual's links lead somewhere, and so do the paths by which the rest of the project names its pages."""

import re
import subprocess
from collections import Counter
from urllib.parse import unquote

from harness.process import ROOT

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))


def prose(page):
    """A page without its blocks of code."""
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """The targets of a page's relative links and images."""
    targets = re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [unquote(target) for target in targets if not re.match(r"[a-z]+:", target)]


def anchors(page):
    """As GitHub makes them from the headings, with a number after each repetition."""
    headings = re.findall(r"^#+ (.+)$", re.sub(r"\]\([^)]*\)", "]", prose(page)), re.MULTILINE)
    names = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{name}-{number}" if number else name for name, count in names.items() for number in range(count)}


def resolves(target, start):
    """`start` is the file whose folder a relative path starts from."""
    path, _, anchor = target.partition("#")
    file = start.parent / path if path else start
    return file.exists() and (not anchor or file.suffix != ".md" or anchor in anchors(file))


def test_every_relative_link_leads_to_a_file_and_a_heading():
    found = [(page, target) for page in [README, ROOT / "CHANGELOG.md", *PAGES] for target in links(page)]
    assert found
    assert [f"{page.relative_to(ROOT)}: {target}" for page, target in found if not resolves(target, page)] == []


def test_every_page_that_code_charts_or_examples_name_exists():
    path = r"(^|[^[:alnum:]/])docs/[[:alnum:]/_-]+\.[a-z]+(#[[:alnum:]_-]+)?"
    left_out = [":!docs", ":!README.md"]
    command = ["git", "grep", "--untracked", "-I", "--only-matching", "-E", path, "--", *left_out]
    lines = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    assert [line for line in lines if not resolves(line[line.rindex("docs/") :], README)] == []


def test_the_index_links_to_every_page():
    index = ROOT / "docs" / "README.md"
    linked = {index} | {index.parent / target.partition("#")[0] for target in links(index)}
    assert [str(page.relative_to(ROOT)) for page in PAGES if page not in linked] == []
