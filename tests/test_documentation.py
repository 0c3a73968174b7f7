"""Every example in the README and the manual runs, and prints what the page shows.

The blocks of a page share their variables. A ``python`` block is run, and ``pycon`` is a doctest.
Building the manual runs the gallery.
"""

import doctest
import re

import matplotlib.pyplot as plt
import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [path for path in FILES if BLOCK.search(path.read_text("utf-8"))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page):
    names, text, report = {"__name__": "__main__"}, page.read_text("utf-8"), []
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    runner = doctest.DocTestRunner(optionflags=flags, verbose=False)
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start(2))
        if block[1] == "python":
            exec(compile("\n" * line + block[2], page, "exec"), names)
        else:
            examples = doctest.DocTestParser().get_doctest(block[2], {}, page.name, str(page), line)
            examples.globs = names
            runner.run(examples, out=report.append, clear_globs=False)
    assert not report, "".join(report)
