"""Makes docs/images/report.png: the top of a search's report, as Chromium shows it."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import tandemq as tq

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "report.png"
WIDTH = 1000


def main() -> None:
    parcels = tq.example("parcels").replace({"profit.server2_cost": 0.07})
    vans = tq.optimize(parcels, {"stage2.servers": "4:12"}, maximize="profit")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        vans.save(report := Path(folder, "report.html"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 1200}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        box = page.locator(".diagram svg:visible").bounding_box()
        assert box
        top = page.screenshot(
            clip={"x": 0, "y": 12, "width": WIDTH, "height": box["y"] + box["height"] - 6}
        )
    Image.open(io.BytesIO(top)).convert("RGB").quantize(128).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
