"""Make the README's picture from the demo's report: python docs/picture.py DEMO_DIR OUT.png"""

import argparse
from pathlib import Path

import pypdfium2
from PIL import Image, ImageOps

PARTICIPANT = "sub-ring"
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path, help="the folder that `vfcortex demo` wrote")
    parser.add_argument("out", type=Path, help="the PNG file to write")
    arguments = parser.parse_args()
    reports = sorted((arguments.demo / "results" / PARTICIPANT).rglob("*_report.pdf"))
    if not reports:
        raise SystemExit(
            f"{arguments.demo}: no report of {PARTICIPANT}. Run `vfcortex demo` first."
        )
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    picture(reports[0]).save(arguments.out, optimize=True)
    print(f"Wrote {arguments.out} from {reports[0]}")


if __name__ == "__main__":
    main()
