import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sojourn as sj

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
run = runpy.run_path(str(ROOT / "docs" / "build" / "pages.py"))["run"]
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def first_numbers(page):
    """The first number of each output."""
    found = map(NUMBER.search, re.findall(r"```\n\n```text\n(.*?)```", page, re.DOTALL))
    return [float(number[0].replace(",", "")) for number in found if number]


# The pages explain these two warnings, where they replay a short trace and where a queue is simulated.
@pytest.mark.filterwarnings("ignore:.*so it (is|was) simulated", "ignore:.*arrivals are few against")
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if "```python" in page])
def test_the_code_of_a_page_runs_and_prints_what_the_page_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        fresh = run(PAGES[name])
    finally:
        plt.close("all")
    # Another processor may round differently, and so end a search elsewhere.
    assert first_numbers(fresh) == pytest.approx(first_numbers(PAGES[name]), rel=0.25, abs=0.01)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", re.sub(r"```.*?```", "", PAGES[name], flags=re.DOTALL))
    assert [target for target in targets if not ((ROOT / name).parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"^::: sojourn\.(\w+)$", PAGES["docs/reference.md"], re.MULTILINE))
    assert listed == set(sj.__all__) - {"__version__"}
