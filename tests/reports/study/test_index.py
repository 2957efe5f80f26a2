"""index.html as a user meets it: opened from a file, in a real browser."""

import os
import re

import pandas as pd
import pytest

import vfcortex
from vfcortex.reports.study.index import VisitRow, overview, write_index
from vfcortex.simulate.cohort import simulate_cohort

pytestmark = pytest.mark.xdist_group("browser")

VERDICTS = ("within", "within", "borderline", "outside", "unreliable")
# One grey pixel.
PNG = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNoAAAAggCBd81ytgAAAABJRU5ErkJggg=="


def eye(verdict="within", reason=None, quality="good"):
    about = {"fellow_verdict": None, "quality_reason": reason, "thumbnail": PNG}
    return about | {"verdict": verdict, "reason": reason, "quality": quality}


def visit(number):
    """Visit n's left eye has VERDICTS[n % 5]. Every 50th has bad data, and every 100th failed."""
    who = f"sub-{number // 2}", f"ses-{number % 2 + 1}", "control" if number < 40 else "patient"
    if number % 100 == 99:
        return VisitRow(*who, failure="run-2 cannot be read")
    quality = "bad-data" if number % 50 == 4 else "good"
    eyes = {"OS": eye(VERDICTS[number % 5], quality=quality), "OD": eye()}
    date = None if number == 0 else f"{3000 - number}-01-01"
    return VisitRow(*who, {"date": date, "eyes": eyes}, {"Report": f"{who[0]}/{who[1]}.pdf"})


def test_a_thousand_visits_can_be_filtered_and_sorted(browse, tmp_path):
    visits = [visit(number) for number in range(1000)]
    page = browse(write_index(tmp_path / "index.html", visits, study="Big", simulated=False))

    def shown():
        script = "rows => rows.filter(r => r.offsetHeight).map(r => r.cells[0].textContent)"
        return page.eval_on_selector_all("tbody tr", script)

    assert "500 participants, 1000 visits, 10 failed" in page.inner_text("body")
    assert len(shown()) == 1000 and "SIMULATED" not in page.content()
    page.select_option("[name=findings]", label="Outside normal limits")
    assert len(shown()) == 200 and page.inner_text("output") == "200 of 1000 visits"
    page.select_option("[name=group]", label="control")
    assert shown() == [f"sub-{number // 2}" for number in range(3, 40, 5)]
    page.select_option("[name=group]", label="Any")
    page.select_option("[name=findings]", label="Any")
    page.select_option("[name=quality]", label="Bad data")
    assert shown() == [f"sub-{number // 2}" for number in range(4, 1000, 50)]
    page.select_option("[name=quality]", label="Any")
    page.fill("[name=search]", "SUB-249 cannot")
    assert shown() == ["sub-249"]
    page.fill("[name=search]", "")

    page.click("th button:text('Participant')")
    assert shown()[::2] == [f"sub-{number}" for number in range(500)]
    page.keyboard.press("Enter")
    assert shown()[0] == "sub-499"
    page.click("th button:text('Date')")
    assert shown()[0] == "sub-499" and shown()[-11] == "sub-0"  # undated visits go last
    page.click("th button:text('Left eye')")
    column = page.eval_on_selector_all("tbody td:nth-child(5)", "c => c.map(e => e.innerText)")
    order = list(dict.fromkeys(text.split()[0] for text in column))
    assert order == ["Failed", "Outside", "Borderline", "Unreliable", "Within"]


@pytest.mark.parametrize(
    "text", ["<img src=x onerror=alert(1)>", '"></td></script><b>&amp; {{ 7 * 7 }}', "王 é ‏ל"]
)
def test_users_text_is_shown_as_text(browse, tmp_path, text):
    shown = {"eyes": {"OU": eye("outside", text, "bad-data")}, "norms": text, "notices": [text]}
    rows = [VisitRow(text, text, text, shown), VisitRow("sub-2", None, failure=text)]
    about = {"controls": text, "failures": {"norms": text}, "unused": [text]}
    page = browse(write_index(tmp_path / "index.html", rows, study=text, simulated=True, **about))
    # Seven in the table, five above it, and the group's filter.
    assert page.text_content("body").count(text) == 13
    assert page.title() == f"SIMULATED: {text}: visual fields"
    page.select_option("[name=group]", index=1)
    assert page.inner_text("output") == "1 of 2 visits"


def test_a_check_that_warns_is_not_shown_as_good_data(browse, tmp_path):
    tables = {
        "quality": pd.DataFrame({"eye": ["OD", "OS"], "finding": "good"}),
        "checks": pd.DataFrame(
            {"eye": ["OD", "OS"], "status": ["warning", "passed"], "detail": ["Late.", "On time."]}
        ),
    }
    measured = vfcortex.Measurement(simulate_cohort(1, eyes=("OD", "OS")), tables)
    rows = [VisitRow("sub-1", None, overview=overview(measured))]
    page = browse(write_index(tmp_path / "index.html", rows, study="", simulated=True))
    cell = page.inner_text("tbody td:nth-last-child(2)")
    assert "Right eye: Usable, with a warning" in cell and "Left eye: Good" in cell
    assert "Late." in cell and "On time." not in cell


def test_a_link_finds_a_file_whatever_its_name(browse, tmp_path):
    name = "javascript:a #1 é%20?.html" if os.name == "posix" else "a #1 é%20.html"
    (tmp_path / name).write_text("found")
    rows = [VisitRow("sub-1", None, links={"Report": name})]
    page = browse(write_index(tmp_path / "index.html", rows, study="", simulated=False))
    page.click("text=Report >> nth=-1")
    page.wait_for_url(re.compile("%231"))
    assert page.inner_text("body") == "found"


def test_a_study_with_no_visits_still_has_a_page(browse, tmp_path):
    page = browse(write_index(tmp_path / "index.html", [], study="Empty", simulated=False))
    assert "0 participants, 0 visits" in page.inner_text("body")
    assert "Research use only" in page.inner_text("body")
