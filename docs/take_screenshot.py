"""Take dashboard.png from a real demo. Usage: python docs/take_screenshot.py [DEMO OPTIONS]"""

import io
import shutil
import subprocess
import sys
import time
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

RUN_S = 60
WIDTH = 1280


def capture(page: Page) -> bytes:
    """All but the block explorer."""
    command = [sys.executable, "-m", "bcpfs", "demo", "--slots", "10000", *sys.argv[1:]]
    demo = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    try:
        assert demo.stderr is not None
        line = next(line for line in demo.stderr if line.startswith("Dashboard: "))
        time.sleep(RUN_S)
        page.goto(line.split()[1])
        page.locator("#throughput g").first.wait_for()
        explorer = page.locator("#explorer").bounding_box()
        assert explorer is not None
        return page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": explorer["y"] - 1})
    finally:
        demo.terminate()
        demo.wait()


def main() -> None:
    # The browser first: while it starts, it would take the cores from the nodes.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 1400})
        image = Image.open(io.BytesIO(capture(page))).convert("RGB")
    small = image.quantize(256, Image.Quantize.MEDIANCUT)
    small.save(Path(__file__).with_name("dashboard.png"), optimize=True)


if __name__ == "__main__":
    main()
