"""Writing a figure to a file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ecosweep.files.outputs import replacing

#: A PNG's palette. Its commonest colours stay exact, so that a regime's is the same in every picture.
PALETTE, EXACT = 256, 32


def save(figure: Figure, path: Path, *, dpi: int = 200, small: bool = False) -> None:
    """Write and close the figure. A `small` PNG has a palette, and a third of the size."""
    try:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=dpi)
            if small and path.suffix == ".png":
                with Image.open(draft) as image:
                    pixels = np.asarray(image.convert("RGB"))
                _with_palette(pixels).save(draft, optimize=True, dpi=(dpi, dpi))
    finally:
        plt.close(figure)


def _with_palette(pixels: np.ndarray) -> Image.Image:
    """Greedily, by the worst error. Pillow's own quantisers turn a rare colour, such as a legend's, grey."""
    packed = pixels.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    _, first, index, counts = np.unique(packed, return_index=True, return_inverse=True, return_counts=True)
    colours = pixels.reshape(-1, 3)[first].astype(float)
    commonest = np.argsort(-counts)[:EXACT]
    palette, nearest, error = [], np.zeros(len(colours), np.uint8), np.full(len(colours), np.inf)
    for i in range(PALETTE):
        palette.append(colours[commonest[i] if i < len(commonest) else np.argmax(error * np.sqrt(counts))])
        distance = np.square(colours - palette[-1]).sum(axis=1)
        nearest[distance < error], error = i, np.minimum(distance, error)
    image = Image.fromarray(nearest[index].reshape(packed.shape))
    image.putpalette(np.array(palette, np.uint8).tobytes())
    return image
