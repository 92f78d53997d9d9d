"""Writing a figure to a file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ecosweep.queries.export import replacing

#: A PNG's palette. Its commonest colours stay exact, so that a regime's is the same in every picture.
PALETTE, EXACT = 256, 48


def save(figure: Figure, path: Path, *, dpi: int = 200, small: bool = False) -> None:
    """Write and close the figure. A `small` PNG has a palette, and a third of the size."""
    try:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=dpi)
            # A palette would put steps into a colour bar's gradient.
            if small and path.suffix == ".png" and all(ax.get_label() != "<colorbar>" for ax in figure.axes):
                with Image.open(draft) as image:
                    pixels = np.asarray(image.convert("RGB"))
                _with_palette(pixels).save(draft, optimize=True, dpi=(dpi, dpi))
    finally:
        plt.close(figure)


def _with_palette(pixels: np.ndarray) -> Image.Image:
    from scipy.spatial import KDTree

    packed = pixels.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    _, first, index, counts = np.unique(packed, return_index=True, return_inverse=True, return_counts=True)
    colours = pixels.reshape(-1, 3)[first]
    sample = np.repeat(colours, np.sqrt(counts).astype(int), axis=0)
    fitted = Image.fromarray(sample[None]).quantize(PALETTE - EXACT).getpalette() or []
    palette = np.vstack([colours[np.argsort(-counts)[:EXACT]], np.reshape(fitted, (-1, 3))])[:PALETTE]
    nearest = np.asarray(KDTree(palette).query(colours)[1], np.uint8)
    image = Image.fromarray(nearest[index].reshape(packed.shape))
    image.putpalette(palette.astype(np.uint8).tobytes())
    return image
