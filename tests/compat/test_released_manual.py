"""The Python blocks of the released README and manual still run, with no unfounded warning."""

import tomllib
from pathlib import Path

import pytest

from tests.support import ROOT, tolerate_few_failures
from tests.test_documentation import BLOCK, scratch_folder  # noqa: F401 (an autouse fixture)

RELEASED = tomllib.loads(Path(__file__).with_name("released_manual.toml").read_text("utf-8"))
# A short page that always runs, because pytest would skip a test with no cases.
ALWAYS_RUN = "docs/weibull.md"


def current_code(page):
    path = ROOT / page
    return "\n".join(BLOCK.findall(path.read_text("utf-8"))) if path.exists() else None


# tests/test_documentation.py already runs the pages whose code has not changed.
PAGES = [p for p, code in RELEASED.items() if p == ALWAYS_RUN or code != current_code(p)]


@tolerate_few_failures  # The page on confidence bounds fits four failures.
@pytest.mark.parametrize("page", PAGES)
def test_released_page(page):
    exec(compile(RELEASED[page], f"released {page}", "exec"), {})
