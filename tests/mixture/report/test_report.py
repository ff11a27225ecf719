import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib import pyplot

from mixture import mfda, screen, simulate
from mixture.analysis.study import FIGURE_FILES, Study
from mixture.cli.remedies import as_flags
from ssanova import DataError, from_wide
from ssanova.core import argument
from tests.mixture.analysis.test_effects import responding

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
    "--window-size=1200,900",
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
      drawn: all("#drawn .gallery > div").map((panel) => ({
        title: panel.textContent.slice(0, -panel.querySelector("svg").textContent.length),
        dots: [...panel.querySelectorAll("circle")].map((dot) => dot.cy.baseVal.value),
        curves: panel.querySelectorAll("polyline").length,
      })),
    };
  }
  all("button").forEach((button) => button.click());
  const firsts = () => all(".sortable tbody tr").map((row) => row.cells[0].textContent);
  const orders = [1, 1].map((column) => (all(".sortable th")[column].click(), firsts()));
  document.querySelector("a[data-subject]")?.click();
  const seen = {
    clicked: all("#drawn svg").length,
    searches,
    orders,
    panels: all("figure svg, .gallery a > svg").map((panel) => panel.getBBox().width),
    overflow: document.documentElement.scrollWidth - innerWidth,
    overview: document.getElementById("overview").offsetHeight,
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
    queries = [*IDS, "gene15", "GENE1", "gene150, gene100\tnope", "zzz", ".*"]
    return browse(page, queries, tmp_path_factory.mktemp("browser"))


def browse(page, queries, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("there is no Chromium on the PATH to open the report in")
    reader = READER.replace("QUERIES", json.dumps(queries).replace("<", r"\u003c"))
    (folder / "page.html").write_text(page + reader, encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS, *as_root, f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    command.append((folder / "page.html").as_uri())
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return json.loads(html.unescape(done.stdout.split("SEEN")[1]))


def written(fit, folder, **study):
    fit.report(folder / "report.html", study=Study(**study))
    return (folder / "report.html").read_text(encoding="utf-8")


def section(page, name):
    """The words of one section."""
    markup = re.search(f'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    bare = re.sub("<[^>]*>", " ", re.sub("</?(a|code)\\b[^>]*>", "", markup))
    return " ".join(html.unescape(bare).split())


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
    assert len(seen["pictures"]) == 3 and min(seen["pictures"]) > 500
    assert len(seen["panels"]) == 2 * fit.K and min(seen["panels"]) > 150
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


def test_a_click_sorts_the_clusters_and_another_turns_them_round(seen):
    assert seen["orders"] == [["1", "2"], ["2", "1"]]


def test_sixty_clusters_fit_in_a_few_screens(tmp_path):
    data = simulate.genome(genes=600, K=60, sd=0.1)
    truth = data.groupby("gene").cluster.first()
    fit = mfda("y ~ s(t) + condition + (1|gene)", data, K=truth.nunique(), init=truth)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    seen = browse(page, [], tmp_path)
    assert fit.K >= 55 and len(seen["panels"]) == 2 * fit.K and len(page) < 2e6
    assert seen["overflow"] <= 0 and seen["overview"] < 2.5 * 900


def test_the_search_finds_symbols_and_says_why_a_gene_has_no_cluster(tmp_path):
    data, formula = responding(), "y ~ s(t) * arm + (1|gene)"
    tests = screen(formula, data)
    passed = tests.index[tests.qvalue < 0.001]
    fit = mfda(formula, data[data.gene.isin(passed)], K=2, chains=1)
    study = Study(
        screening=tests,
        fdr=0.001,
        set_aside={"<b>too few counts": ["low"]},
        symbols={3: "Flat1", 100: "<i>Atf1", 101: None},
    )
    fit.report(tmp_path / "report.html", study=study, sets={"responds": range(50, 120)})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    seen = browse(page, ["ATF1", "flat1 low"], tmp_path)
    symbol, listed = (each["rows"] for each in seen["searches"].values())
    assert symbol == [["100", "<i>Atf1", "Cluster 2", "over 99%", "", ""]]
    assert [[row[0], row[-1]] for row in listed] == [
        ["low", "<b>too few counts"],
        ["3", "did not pass the screen"],
    ]
    assert not any(each["markup"] for each in seen["searches"].values())
    assert seen["lists"][-1] == list(map(str, range(50)))
    assert "70 passed at a false discovery rate of 0.1%" in section(page, "methods")
    # The set is what passes the screen, and is no feature of either cluster.
    assert "0 of 2 clusters" in section(page, "enrichment")
    assert "responds 70 70 1.7" in section(page, "enrichment")


def test_the_page_says_which_clusters_change_and_which_differ(tmp_path):
    fit = mfda("y ~ s(t) * arm + (1|gene)", responding(), K=3, chains=2)
    answers = section(written(fit, tmp_path), "answers")
    change, differ = re.search("with t.(.*)Which differ by arm.(.*)Which can", answers).groups()
    size = "(2.9|3.[01])"
    assert re.match(
        f" 2 of 3 clusters. Cluster 3: rises in drug, by {size} at t 1. Cluster 2:", change
    )
    gap = f"(none|sham) below drug at t 1, by {size}"
    assert re.match(f" 1 of 3 clusters. Cluster 3: {gap}; {gap}", differ)
    assert "All are distinct" in answers and "None of the 24 stands out" in answers


def test_each_side_of_the_first_condition_is_a_whole_phrase(tmp_path):
    data = responding().replace({"arm": {"none": "control"}})
    data["y"] -= 3 * data.t * (data.gene >= 90) * (data.arm == "sham")
    answers = section(written(mfda("y ~ s(t) * arm + (1|gene)", data, K=3), tmp_path), "answers")
    assert "drug above control" in answers and "sham below control" in answers


def test_a_cluster_made_by_one_sample_or_never_found_again_is_doubtful(tmp_path):
    data = responding()
    data["y"] += 3 * ((data.gene < 20) & (data.arm == "sham") & (data.t == 1))
    fit = mfda("y ~ s(t) * arm + (1|gene)", data, K=4, chains=2)
    page = written(fit, tmp_path, stability=pd.Series([0.95, 0.7, 0.3, 0.9], [1, 2, 3, 4]))
    assert "Distinct 1. Overlapping 2. Doubtful 3, 4." in section(page, "answers")
    assert "sham, t 1 is all that sets cluster 4 apart" in section(page, "samples")


def test_outside_information_is_named_and_its_enrichment_called_circular(tmp_path):
    sets, known = {"risers": range(50, 90)}, {0: "<i>flat", 60: "up"}
    formula = "y ~ s(t) * arm + (1|gene)"
    fit = mfda(formula, responding(), K=3, chains=1, sets=sets, known=known, errors="var(arm)")
    with pytest.warns(UserWarning, match="circular"):
        fit.report(tmp_path / "report.html", sets=sets)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "circular" in section(page, "enrichment")
    assert "Cluster 1: <i>flat" in section(page, "overview") and "<i>" not in page
    assert all(words in section(page, "methods") for words in ("var(arm)", "2 curves were held"))
    assert fit.plot().axes[1].get_title("left") == "Cluster 2: up (n = 40)"
    pyplot.close()


def test_for_the_command_the_page_has_its_files_and_advises_in_flags(fit, tmp_path):
    note = "Try " + argument("standardize", True) + "."
    setting = {"files": {"Data": "<b>.csv", "Sets": None}, "command": "mfda '<b>.csv'"}
    page = written(fit, tmp_path, notes=[note], reword=as_flags, **setting)
    assert "Try --standardize." in section(page, "answers") and "--stability 20" in page
    assert "Data <b>.csv mfda '<b>.csv'" in section(page, "provenance")
    assert not re.search(r"=True|=False|fit\.\w|mfda\(", page) and "<b>" not in page


def test_each_figure_is_written_as_pdf_and_png(fit, tmp_path):
    paths = fit.save_figures(tmp_path / "new" / "figures")
    assert sorted(path.name for path in paths) == sorted(FIGURE_FILES)
    for path in paths:
        assert path.read_bytes().startswith(b"%PDF" if path.suffix == ".pdf" else b"\x89PNG")
        assert b"/Type3" not in path.read_bytes()
    with pytest.raises(DataError, match="cannot be made"):
        fit.save_figures(paths[0])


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
