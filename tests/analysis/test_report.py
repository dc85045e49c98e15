import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sweep.common.status import Status
from tests.analysis.handmade import NAN, cube, line, surface, two_laws

HOSTILE = "</script><img src=x onerror=alert(1)><b>&amp; <!--"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def report(cli, data, *options):
    assert cli("report", data, *options).status == 0
    return Path("cube.html").read_text(encoding="utf-8")


def browse(page, folder):
    """What `reader.js` sees in headless Chromium, and what the page logs."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not on PATH")
    script = (Path(__file__).parent / "reader.js").read_text()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = page.replace("script-src ", f"script-src 'sha256-{digest}' ", 1)
    path = folder / "read.html"
    path.write_text(page.replace("</body>", f"<script>{script}</script></body>"), encoding="utf-8")
    flags = [*FLAGS.split(), f"--user-data-dir={folder / 'profile'}", "--enable-logging=stderr", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [browser, *flags, path.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    if "No usable sandbox" in done.stderr:
        pytest.skip("Chromium's sandbox is not allowed on this machine")
    assert [entry for entry in done.stderr.splitlines() if "CONSOLE" in entry] == []
    return json.loads(html.unescape(re.search("<output>(.*)</output>", done.stdout)[1]))


def test_a_reader_chooses_slices_in_a_browser(cli, tmp_path):
    tree = two_laws()
    tree["pareto"] = surface(names=(HOSTILE, "light"))
    tree.attrs["title"] = HOSTILE
    assert browse(report(cli, tree), tmp_path) == {
        "title": HOSTILE,
        "injected": 0,
        "fetched": 0,
        "sections": ["Which approximation to use", "Surfaces", "Findings", "Rankings", "Provenance"],
        "captions": ["light", HOSTILE],
        "first": ["b = 10, rho = 0.5", "exact: 0.03333", "light: 0.03167, −5%"],
        "hatched": ["b = 100, rho = 0.5", "no reference", "light: 0.001667"],
        "otherSlice": ["b = 10, rho = 0.5", "exact: 0.02", "light: 0.019, −5%"],
        "otherAxes": ["alpha = 1.5, rho = 0.9", "exact: 0.012", "light: 0.0066, −45%"],
        "controls": ["surface", "across", "up"],
    }


def test_the_page_leads_with_words_and_needs_nothing_else(cli):
    page = report(cli, surface(title=HOSTILE), "--sel", "rho=0.1:0.9", "--by", "load")
    assert page.index("Which approximation to use") < page.index("light ranks first")
    assert "light stays within 10% in every checked cell with b ≤ 10 (36 cells)" in page
    assert "<dd>rho=0.1:0.9</dd>" in page
    assert "<img" not in page
    links = re.findall(r'(?:href|src)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:")) for link in links)


def test_an_unfinished_cube_says_so(cli):
    page = report(cli, line({"exact": {"value": [NAN], "status": Status.PENDING}, "formula": 1}))
    assert "Unfinished" in page


def test_the_page_of_a_large_cube_stays_small(cli):
    axes = {"alpha": np.linspace(1.1, 3, 30), "rho": np.linspace(0.01, 0.99, 99), "b": np.arange(200.0)}
    page = report(cli, cube(axes, {"exact": 1, "formula": 1.05}))
    assert len(page) < 4_500_000
    assert "594,000 cells" in page
