"""The main job on real people's data, through the installed command."""

import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from drawn_pdf import Pdf

import vfcortex

pytestmark = pytest.mark.xdist_group("real")


def installed(*arguments):
    program = Path(sys.executable).with_name("vfcortex")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def results(shared, tmp_path_factory):
    """Nine HCP controls, and a tenth person as they are and with two planted losses."""
    study = tmp_path_factory.mktemp("hcp") / "study"
    script = shared / "hcp-cohort" / "make_study.py"
    printed = subprocess.check_output([sys.executable, script, study], text=True)
    said = installed(*shlex.split(printed)[1:])
    assert "study-results/index.html" in said.splitlines()[-1]
    return study.with_name("study-results")


def verdict_of(results, label):
    visit = vfcortex.read_measurement(results / f"sub-{label}" / f"sub-{label}_sectors.tsv")
    (overall,) = visit.tables["overall"].to_dict("records")
    page = Pdf(results / f"sub-{label}" / f"sub-{label}_report.pdf").texts[0]
    assert "SIMULATED" not in page and "Research use only" in page
    return overall, page, visit.sectors.query("area == 'V1'")


@pytest.mark.parametrize(
    ("label", "layout", "sector", "words"),
    [
        ("upperleft", "quadrant", "upper-left", "upper-left quadrant"),
        # It was planted from 2.5° to 4.5°, and the calibrated atlas errs by a third of that.
        ("ring", "ring", "2.5-4.5", "the ring from 1.5° to 4.5°"),
    ],
)
def test_a_loss_planted_in_a_real_person_is_named_where_it_is(
    results, label, layout, sector, words
):
    overall, page, sectors = verdict_of(results, label)
    assert overall["verdict"] == "outside" and "Outside normal limits" in page
    assert words in overall["reason"].replace("–", "-") and words in page.replace("–", "-")
    assert sectors.query("layout == @layout").set_index("sector")["z"].idxmin() == sector


def test_the_same_person_without_a_loss_is_within_normal_limits(results):
    overall, page, _ = verdict_of(results, "healthy")
    assert overall["verdict"] == "within" and "Within normal limits" in page


def test_the_index_leads_to_every_report(results, browse):
    page = browse(results / "index.html")
    links = page.eval_on_selector_all("a", "links => links.map(link => link.getAttribute('href'))")
    assert {str(path.relative_to(results)) for path in results.rglob("*.pdf")} <= set(links)
    assert all((results / link).is_file() for link in links)
    widths = page.eval_on_selector_all("tbody img", "images => images.map(i => i.naturalWidth)")
    assert len(widths) == 12 and min(widths) > 0
    page.select_option("[name=findings]", label="Outside normal limits")
    page.select_option("[name=group]", label="patient")
    assert page.locator("tbody th:visible").all_inner_texts() == ["sub-ring", "sub-upperleft"]


def test_real_bold_goes_through_fit_and_sectors_to_a_report(shared, tmp_path):
    data = shared / "psft-real"
    fits, places, table = (tmp_path / f"{name}.tsv" for name in ("fits", "places", "sectors"))
    authors = pd.read_csv(data / "authors_fits.tsv", sep="\t")
    names = {"prf_eccentricity": "eccentricity", "prf_angle": "polar_angle"}
    authors.rename(columns=names).to_csv(places, sep="\t", index=False)
    bold = "--bold", data / "bold.npy", "--tr", 1, "--events", data / "events.tsv"
    installed("fit", "slope", *bold, "-o", fits)
    installed("sectors", fits, "--positions", places, "-o", table)
    installed("report", table, "-o", tmp_path / "report.pdf")

    rings = vfcortex.read_sectors(table).query("area == 'V1' and layout == 'ring'")
    low = rings.query("spatial_frequency <= 1").groupby("sector")["value"].mean()
    # These are the values that the data's own notes give.
    assert list(low[["0.5-2.5", "2.5-4.5", "4.5-9.5"]]) == pytest.approx([5.2, 5.9, 6.7], abs=0.1)
    pdf = Pdf(tmp_path / "report.pdf")
    assert "no norms" in pdf.texts[0].lower() and "normal limits" not in pdf.texts[0]
    assert len(pdf.texts) <= 8 and pdf.overlaps() == []
    assert all("Research use only" in page and "SIMULATED" not in page for page in pdf.texts)
