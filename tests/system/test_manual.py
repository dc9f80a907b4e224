"""What a search can check of the manual: its links, and that it leaves nothing out."""
import re
import runpy
from pathlib import Path

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```|^    .*?$", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def links(page):
    """Each link's file, and its anchor or ""."""
    for target in re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = target.partition("#")
        if not name.startswith("http"):
            yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)$", prose(page), re.M)}


def test_every_link_leads_somewhere():
    assert [(page.name, file.name, anchor) for page in PAGES for file, anchor in links(page)
            if not file.exists() or anchor and anchor not in anchors(file)] == []


def test_the_readme_names_every_page_and_some_page_shows_every_picture():
    assert set(PAGES[2:]) <= {file for file, _ in links(PAGES[0])}
    shown = {file for page in PAGES for file, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) <= shown


def test_the_gallery_has_every_shipped_config():
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    shown = re.findall(r"^`(\w+\.ini)`", gallery, re.M)
    assert sorted(shown) == sorted(config.name for config in (ROOT / "configs").glob("*.ini"))


def test_some_goal_writes_each_measured_table():
    goals = re.findall(r"\$\(PUBLISH\) (\S+)", (ROOT / "Makefile").read_text(encoding="utf-8"))
    places = [name for page in PAGES for name in re.findall(r"<!-- table (\S+) -->", prose(page))]
    assert sorted(places) == sorted(",".join(goals).split(","))


def test_a_measured_table_replaces_only_its_own_place():
    publish = runpy.run_path(str(ROOT / "tests/bench/publish.py"))["publish"]
    page = "a\n<!-- table b -->\n{}<!-- end -->\nc\n<!-- table d -->\n| old |\n<!-- end -->\n"
    Path("README.md").write_text(page.format(""))
    for script in ("echo '| new |'; false", "echo '| one |'; echo; echo '| two |'"):
        with pytest.raises(SystemExit):
            publish(["b"], ["sh", "-c", script], Path.cwd())
    assert Path("README.md").read_text() == page.format("")
    for cell in ("first", "second"):
        publish(["b"], ["printf", f"a note\n| x |\n| {cell} |\n"], Path.cwd())
        assert Path("README.md").read_text() == page.format(f"\n| x |\n| {cell} |\n\n")
