"""Save a picture for the manual, small enough to keep in the repository."""

from pathlib import Path

from PIL import Image

FIGURES = Path(__file__).resolve().with_name("figures")
# A plot looks the same with this many colours, in a third of the bytes.
COLOURS = 256


def keep(source, name):
    """Store a picture, given as a file or a buffer, as figures/NAME."""
    target = FIGURES / name
    target.parent.mkdir(exist_ok=True)
    picture = Image.open(source).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=10, dither=Image.Dither.NONE).save(
        target, optimize=True
    )
    print(f"{name}: {target.stat().st_size / 1000:.0f} kB")
