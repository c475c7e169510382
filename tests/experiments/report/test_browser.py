"""The page as a browser lays it out. A probe page frames it, and reports what it sees."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from experiments.report import write_report
from tests.experiments.report.synthetic import fail, info, run

PROBE = """<!DOCTYPE html><meta charset="utf-8">
<iframe style="width: 1280px" srcdoc="PAGE"></iframe>
<iframe style="width: 360px" srcdoc="PAGE"></iframe>
<pre></pre>
<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow}) => {
    const all = selector => [...page.querySelectorAll(selector)];
    all("details").forEach(details => details.open = true);
    return {
      headline: page.querySelector("h1").textContent,
      pictures: all("img").filter(i => i.naturalWidth > 500 && i.width > 250).map(i => i.alt),
      averages: all("table.averages").filter(table => table.offsetHeight > 200).length,
      spreads: all("table.spread").filter(table => table.offsetHeight > 100).length,
      marks: all("mark").length,
      text: page.body.innerText,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      brokenLinks: all("a").filter(a => !page.querySelector(a.getAttribute("href"))).length,
      scripts: page.scripts.length,
      fetched: contentWindow.performance.getEntriesByType("resource").length,
    };
  }));
</script>
"""

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
)


@pytest.fixture
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [found, *FLAGS.split(), *(["--no-sandbox"] if as_root else [])]


def test_chromium_finds_the_tables_and_pictures_at_both_widths(chromium, tmp_path):
    error = "<script>alert(1)</script> " + "x" * 300
    data = run(info("binary"), info("two-rows"), info("ar1-figure"), requested=("figure2",))
    write_report(fail(data, "ep", [3], error), tmp_path)
    page = html.escape((tmp_path / "report.html").read_text(encoding="utf-8"))
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.replace("PAGE", page), encoding="utf-8")
    command = [*chromium, f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    desktop, phone = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", dom, re.S)[1]))
    for seen in (desktop, phone):
        assert "plain INLA underestimates" in seen["headline"]
        pictures = [title.split(".")[0] for title in seen["pictures"]]
        assert pictures == ["Error against CPU time", "Every method's bias", "Figure 2", "Figure 6"]
        order = ["is good for", "Which method to trust", "The paper's cells", "Posterior mean"]
        assert sorted(order, key=seen["text"].index) == order
        assert (seen["averages"], seen["spreads"]) == (6, 2)
        assert f"explains: {seen['marks']} of 140." in seen["text"]
        assert "Table 2." in seen["text"]
        assert error in seen["text"]
        assert [seen[key] for key in ("overflow", "brokenLinks", "scripts", "fetched")] == [0] * 4
