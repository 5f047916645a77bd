"""The page of --report."""

import base64
import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.datasets import make_blobs

from admmkit import SparseSpectralClustering
from admmkit.cli import main
from admmkit.report import verdict


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_is_whole_and_users_text_stays_text(tmp_path):
    X, y = make_blobs(60, centers=3, cluster_std=2, random_state=1)
    rows = [[f"<script>{i}</script> $x", f"<i>{y[i]}", *X[i]] for i in range(60)]
    rows[0][2] = "NA"
    source, out, report = tmp_path / "a&amp;b.csv", tmp_path / "out.csv", tmp_path / "r.html"
    with source.open("w", newline="") as file:
        csv.writer(file).writerows([["<u>", "kind", "x", "y"], *rows])
    flags = f"-k 3 --truth kind --missing drop -o {out} --report {report}"
    assert main(["cluster", str(source), *flags.split()]) == 0

    page = Page(report)
    assert page.tags.isdisjoint({"script", "i", "u", "link"})
    assert "Clusters of a&amp;b.csv" in page.texts
    assert len(page.links) == 5
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    written = list(csv.DictReader(out.read_text().splitlines()))[1:]
    least = min(written, key=lambda row: float(row["confidence"]))
    listed = [text for text in page.texts[page.texts.index("Least certain") :] if text.strip()]
    assert listed[6:9] == list(least.values())


@pytest.mark.parametrize("k", [1, 3])
def test_the_smallest_reports(tmp_path, k):
    (tmp_path / "t.csv").write_text("1.5,2\n3,4.5\n9,9\n1.5,2\n")
    report = tmp_path / "r.html"
    assert main(["cluster", str(tmp_path / "t.csv"), "-k", str(k), "--report", str(report)]) == 0
    assert len(Page(report).links) == 5


def test_the_verdict_tells_clusters_from_noise():
    blobs = make_blobs(200, n_features=5, centers=3, random_state=0)[0]
    noise = np.random.default_rng(0).standard_normal((200, 5))
    assert "3 well-separated" in verdict(SparseSpectralClustering(3).fit(blobs))
    assert "no clear clusters" in verdict(SparseSpectralClustering(3).fit(noise))
