import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# A window cannot be as narrow as a phone, but a frame can.
MEASURE = """<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    drawn: [...page.images].map(image => image.naturalWidth > 0),
    foreign: page.querySelectorAll("script, b, link, img:not([src^='data:'])").length,
    text: page.body.innerText,
  })))</script>"""


@pytest.mark.skipif(BROWSER is None, reason="chromium is not on PATH")
@pytest.mark.xdist_group("awkward")
def test_the_page_on_a_phone_and_a_desktop(awkward, tmp_path):
    found = awkward[1]
    page = html.escape(Path(found["files"]["report"]).read_text("utf-8"))
    frames = "".join(f'<iframe width="{width}" srcdoc="{page}"></iframe>' for width in (360, 1200))
    (harness := tmp_path / "frames.html").write_text(
        f"<meta charset=utf-8>{frames}{MEASURE}", "utf-8"
    )
    command = [BROWSER, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [*command, harness.as_uri()], capture_output=True, check=True, timeout=120
    )
    views = json.loads(html.unescape(re.search("<body>(.*)</body>", shown.stdout.decode())[1]))
    assert len(views) == 2
    for view in views:
        assert (view["overflow"], view["foreign"], view["drawn"]) == (0, 0, [True] * 8)
        assert found["summary"][0] in view["text"][:300]
        assert "</td><script>alert(1)</script>" in view["text"]
