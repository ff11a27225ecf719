import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib import pyplot

from mixture import mfda, simulate
from ssanova import DataError, from_wide

IDS = ["<b>bold</b>", "</script><!--", "a&amp;b", "=1+1", "$x$", "007", "µ g", "{{ K }}"]
SET, ABSENT = "<i>shape</i> & $co$", "<u>stranger</u>"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Uses the page as a reader would, and leaves what it saw where --dump-dom prints it.
READER = """
<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const box = document.getElementById("query");
  const searches = {};
  for (const query of QUERIES) {
    box.value = query;
    box.dispatchEvent(new Event("input"));
    searches[query] = {
      status: document.getElementById("status").textContent,
      rows: all("#matches tbody tr").map((row) => [...row.cells].map((cell) => cell.textContent)),
      links: all("#matches a").every((a) => document.querySelector(a.getAttribute("href"))),
      markup: all("b, i, u").length,
    };
  }
  all("button").forEach((button) => button.click());
  const seen = {
    searches,
    lists: all("textarea").map((field) => field.value.split("\\n")),
    pictures: all("img").map((picture) => picture.naturalWidth),
    loaded: performance.getEntriesByType("resource").length,
    text: document.querySelector("main").textContent,
  };
  document.body.textContent = "SEEN" + JSON.stringify(seen) + "SEEN";
});
</script>
"""


@pytest.fixture(scope="module")
def data():
    data = simulate.paper(seed=1).query("cluster >= 3")
    names = dict(zip(data.subject.unique(), IDS, strict=False))
    ids = [names.get(each, f"Gene{each}") for each in data.subject]
    return data.assign(subject=ids).rename(columns={"condition": "<b>arm"})


@pytest.fixture(scope="module")
def fit(data):
    return mfda("y ~ s(t) + `<b>arm` + (1|subject)", data, K=range(1, 4), chains=2, seed=7)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with pytest.warns(UserWarning, match="match no subject"):
        fit.report(path, sets={SET: [*fit.labels.index[fit.labels == 2], ABSENT]})
    return path.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def seen(page, tmp_path_factory):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("there is no Chromium on the PATH to open the report in")
    folder = tmp_path_factory.mktemp("browser")
    queries = [*IDS, "gene15", "GENE1", "gene150, gene100\tnope", "zzz", ".*"]
    reader = READER.replace("QUERIES", json.dumps(queries).replace("<", r"\u003c"))
    (folder / "page.html").write_text(page + reader, encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS, *as_root, f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    command.append((folder / "page.html").as_uri())
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return json.loads(html.unescape(done.stdout.split("SEEN")[1]))


def test_the_page_refers_to_nothing_outside(page):
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert links and all(link.startswith(("#", "data:")) for link in links)
    assert "url(" not in page and "://" not in page


def test_the_call_on_the_page_gives_the_same_fit(page, fit, data):
    call = html.unescape(re.search(r"<pre>(.*?)</pre>", page, re.DOTALL)[1])
    assert "seed=7" in call
    assert eval(call, {"mfda": mfda, "data": data}).selection.equals(fit.selection)
    assert f"pandas {pd.__version__}" in page


def test_the_browser_shows_every_picture_and_loads_nothing(seen, fit):
    assert len(seen["pictures"]) == fit.K + 3 and min(seen["pictures"]) > 500
    assert seen["loaded"] == 0


def test_ids_and_names_stay_text_in_the_browser(seen, fit):
    for name in IDS:
        search = seen["searches"][name]
        assert [row[:2] for row in search["rows"]] == [[name, f"Cluster {fit.labels[name]}"]]
        assert search["links"] and not search["markup"]
    assert all(name in seen["text"] for name in [*IDS, SET, ABSENT, "`<b>arm`"])


def test_the_search_takes_any_case_a_part_or_a_list(seen, fit):
    found = {query: [row[0] for row in each["rows"]] for query, each in seen["searches"].items()}
    assert found["gene15"] == ["Gene150"]
    assert sorted(found["GENE1"]) == [x for x in fit.labels.index if x.startswith("Gene1")]
    assert sorted(found["gene150, gene100\tnope"]) == ["Gene100", "Gene150"]
    assert seen["searches"]["gene150, gene100\tnope"]["status"] == "2 matches. Not found: nope."
    assert seen["searches"]["zzz"]["status"] == seen["searches"][".*"]["status"] == "No match."


def test_each_clusters_members_can_be_copied(seen, fit):
    expected = [sorted(ids.index) for _, ids in fit.labels.groupby(fit.labels)]
    assert [sorted(ids) for ids in seen["lists"]] == expected


def test_past_its_limit_the_page_says_what_it_leaves_out(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("mixture.report.listing.MOST_SUBJECTS", 70)
    figures = pyplot.get_fignums()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "searches 70 of the 80 subjects" in " ".join(page.split())
    listed = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert listed["cluster"] == [1] * 40 + [2] * 30
    assert pyplot.get_fignums() == figures


def test_a_failure_leaves_the_old_report_as_it_was(fit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(DataError, match="No member of the sets"):
        fit.report(path, sets={"other": ["nobody"]})
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore:.*(no usable value|match no subject|were not tested)")
def test_the_stress_response_of_yeast_has_a_ribosomal_cluster(shared_data, tmp_path):
    files = shared_data / "yeast_gasch.csv", shared_data / "yeast_gasch_samples.csv"
    data = from_wide(*files, subject="gene").query("condition == 'H2O2'")
    fit = mfda("y ~ s(time) + (1|gene)", data, K=4, chains=1)
    fit.report(tmp_path / "report.html", sets=shared_data / "yeast_go_slim.gmt")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>cytoplasmic translation</td>" in page and "<td>nucleolus</td>" in page
