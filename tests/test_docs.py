"""Every Python example in the docs runs. The examples of one page share their variables and their folder.

A fenced block that opens with a comment holding only a file name (`# study.toml`) is written to that file first.
"""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if "```python" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "example"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        if named := re.match(r"# ([\w-]+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code[named.end() :])
        elif language == "python":
            exec(compile(code, page.name, "exec"), variables)
