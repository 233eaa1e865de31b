"""Draw the manual's pictures from its own examples. The report's needs Chromium."""

import contextlib
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import clearhub

DOCS = Path(__file__).parent.absolute()


def examples(page):
    """Run a page's examples, and give their variables."""
    names, text = {}, (DOCS / f"{page}.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"(?s)```(\w*)\n(.*?)```", text):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            subprocess.run(shlex.split(line), check=True)
    return names


def panels(name, pictures, low, high, row=None):
    """Show pictures on one grey scale, and their profiles along a row."""
    figure = Figure(figsize=(11, 2.6 if row else 11 / len(pictures) + 0.35), layout="constrained")
    each = figure.subplots(1, len(pictures) + bool(row))
    for panel, (title, picture) in zip(each, pictures.items(), strict=False):
        panel.imshow(picture, cmap="gray", vmin=low, vmax=high)
        panel.set(title=title, xticks=[], yticks=[])
        if row:
            each[-1].plot(picture[row, :26], label=title)
    if row:
        each[-1].set(title="through one disc", xlabel="pixel", ylabel="photons")
        each[-1].legend(fontsize="x-small", frameon=False, loc="upper left", handlelength=0.8)
    figure.savefig(DOCS / f"{name}.png", dpi=100)


def spots():
    found, part = examples("spots"), np.s_[:128, :128]
    pictures = {"raw": found["raw"], "denoised": found["result"].estimate}
    pictures["refitted"] = found["result"].refit
    panels("spots", {title: each[part] for title, each in pictures.items()}, 490, 530)


def noise():
    found, pictures = examples("noise"), {}
    for name in ("uneven", "scanned"):
        y = found[name]
        pictures[f"{name}: raw"] = y
        pictures["as if white" + " " * len(pictures)] = clearhub.refit(y, noise="gaussian").refit
        pictures["no options" + " " * len(pictures)] = clearhub.refit(y).refit
    panels("noise", pictures, -40, 120)


def movies():
    examples("movies")
    shutil.copy("movies.png", DOCS)


def microscopy():
    examples("microscopy")
    figure = Image.open("refit.figure.png").convert("RGB")
    figure.reduce(2).quantize(256).save(DOCS / "microscopy.png", optimize=True)
    shutil.copy("clearhub-demo/demo.png", DOCS)


def deconvolution():
    found = examples("deconvolution")
    pictures = {"truth": found["clean"], "raw": found["raw"]}
    pictures |= {"deconvolved": found["result"].refit}
    panels("deconvolution", pictures, 0, 75, row=16)


def report():
    from playwright.sync_api import sync_playwright

    examples("report")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 760, "height": 640})
        page.goto(Path("out.html").absolute().as_uri())
        page.locator("#pictures").screenshot(path="report.png")
    Image.open("report.png").convert("L").save(DOCS / "report.png", optimize=True)


if __name__ == "__main__":
    for draw in (microscopy, spots, noise, movies, deconvolution, report):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            draw()
