"""The manual's pages, and the examples in them."""

import re

import yaml

from fluctop.study.load import merged
from tests.pipeline.project import ROOT

PAGES = {str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return [code for kind, code in FENCE.findall(text(page)) if kind == language]


def prose(path):
    return FENCE.sub("", path.read_text(encoding="utf-8"))


def configs(page):
    """Each block of YAML as a whole config. One without a name changes the page's first config, as an overlay does,
    and a list is one of scenarios for it."""
    found = []
    for block in map(yaml.safe_load, blocks(page, "yaml")):
        given = {"scenarios": block} if isinstance(block, list) else block
        found.append(given if "name" in given or not found else merged(found[0], given))
    return found


def of_shipped_studies(code):
    """Whether an example reads the results of `smoke` or `alloy`, and not of a config on its own page."""
    return "results/smoke/" in code or "results/alloy/" in code
