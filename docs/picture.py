"""Redraw the manual's pictures from the demo's results: python docs/picture.py DEMO_DIR"""

import argparse
import io
import shutil
from pathlib import Path

import pypdfium2
from PIL import Image, ImageOps
from playwright.sync_api import sync_playwright

SCALE = 1.4
MARGIN = 14
BACKGROUND = "#dfe3e8"


def picture(report: Path) -> Image.Image:
    """Page one, beside the first single-field page that shows a loss."""
    pages = list(pypdfium2.PdfDocument(report.read_bytes()))
    texts = [page.get_textpage().get_text_range() for page in pages]
    single = [index for index, text in enumerate(texts) if "Single field analysis" in text]
    lost = [index for index in single if "Outside normal limits" in texts[index]]
    chosen = [pages[index].render(scale=SCALE).to_pil() for index in (0, *(lost or single)[:1])]
    width, height = chosen[0].size
    sheet = Image.new("RGB", (len(chosen) * (width + MARGIN) - MARGIN, height), BACKGROUND)
    for index, image in enumerate(chosen):
        sheet.paste(image, (index * (width + MARGIN), 0))
    return ImageOps.expand(sheet, MARGIN, BACKGROUND)


def top_of(report: Path, share: float) -> Image.Image:
    page = pypdfium2.PdfDocument(report.read_bytes())[0].render(scale=SCALE).to_pil()
    return page.crop((0, 0, page.width, round(share * page.height)))


def screenshot(index: Path) -> Image.Image:
    """The index, narrowed to the patients."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(index.resolve().as_uri())
        page.select_option("[name=group]", label="patient")
        return Image.open(io.BytesIO(page.screenshot()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path, help="the folder that `vfcortex demo` wrote")
    demo = parser.parse_args().demo
    results = demo / "results"
    if not (results / "index.html").is_file():
        raise SystemExit(f"{demo}: has no results. Run `vfcortex demo` first.")
    pictures = {
        "report.png": picture(results / "sub-ring/ses-1/sub-ring_ses-1_report.pdf"),
        "pictures/progress.png": top_of(results / "sub-lhon/progress/sub-lhon_progress.pdf", 0.89),
        "pictures/trial.png": top_of(demo / "trial/trial_report.pdf", 0.64),
        "pictures/index.png": screenshot(results / "index.html"),
    }
    for name, image in pictures.items():
        image.save(Path(__file__).parent / name, optimize=True)
        print(f"Wrote {name}")


if __name__ == "__main__":
    main()
