"""The Python blocks of the released README and manual still run, with no unfounded warning."""

import tomllib
from pathlib import Path

import pytest

from tests.support import tolerate_few_failures
from tests.test_documentation import scratch_folder  # noqa: F401 (an autouse fixture)

RELEASED = tomllib.loads(Path(__file__).with_name("released_manual.toml").read_text("utf-8"))


@tolerate_few_failures  # The page on confidence bounds fits four failures.
@pytest.mark.parametrize("page", RELEASED)
def test_released_page(page):
    exec(compile(RELEASED[page], f"released {page}", "exec"), {})
