"""Draw the README's figure: ``python docs/readme_figure.py``."""

from io import BytesIO
from pathlib import Path

from PIL import Image

from mixture import mfda
from ssanova import datasets

yeast = datasets.load("yeast")
fit = mfda("expression ~ s(time) * experiment + (1|gene)", yeast, K="auto", errors="auto")

figure, drawn = fit.plot(), BytesIO()
figure.set_size_inches(9, 6)
figure.savefig(drawn, dpi=80)
# A palette keeps the file small.
Image.open(drawn).convert("RGB").quantize().save(Path(__file__).with_name("yeast.png"))
