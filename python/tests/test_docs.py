"""The docstrings' examples, and the Python in the manual."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sharpopt

ROOT = Path(__file__).parents[2]
CONFIG = str(ROOT / "pyproject.toml")
GUIDES = ["papers", "phase-retrieval", "scans", "curves", "tables", "matrices", "streams"]
MODULES = ["sharpopt", *(module.name for module in pkgutil.walk_packages(sharpopt.__path__, "sharpopt."))]


def test_every_example_gives_what_it_shows():
    results = [doctest.testmod(importlib.import_module(name), extraglobs={"np": np}) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 80


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{guide}.md" for guide in GUIDES)])
def test_the_manual_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})


def test_the_manuals_links_lead_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, name, anchor)


def test_the_stubs_match_the_native_module():
    checked = subprocess.run([sys.executable, "-m", "mypy.stubtest", "sharpopt._native", "--mypy-config-file", CONFIG])
    assert checked.returncode == 0
