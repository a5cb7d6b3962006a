"""The examples and the settings reference stay true."""

import re
import tomllib
from pathlib import Path

import pytest

from pvdaemon.cli import COMMANDS
from pvdaemon.config import Settings, load_settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(("name", "nominal_kw"), [("roof", 9.6), ("plant", 1050), ("fleet", 300)])
def test_the_examples_load(name, nominal_kw):
    settings = load_settings(ROOT / "config" / f"{name}.toml", environment={})
    assert sum(site.nominal_kw for site in settings.sites) == nominal_kw


def test_the_docs_name_every_setting_and_command():
    def keys(schema):
        return set(schema.get("properties", ()))

    schema = Settings.model_json_schema()
    text = "".join(page.read_text() for page in PAGES)
    words = set(re.findall(r"\w+", text))
    assert keys(schema).union(*map(keys, schema["$defs"].values())) - words == set()
    assert [name for name in COMMANDS if f"`{name}`" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_snippets_parse(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for snippet in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        assert tomllib.loads(snippet)
