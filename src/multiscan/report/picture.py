"""A user's image, to draw tracks over. Pillow comes with Matplotlib."""

import base64
import io
import os

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError

LONGEST_SIDE = 2048


def read_picture(path: str | os.PathLike[str]) -> tuple[Array, tuple[int, int]]:
    """The first frame in bytes of red, green and blue, perhaps shrunk, and its own size."""
    from PIL import Image

    try:
        with Image.open(path) as image:
            size, is_deep = image.size, image.mode[0] in "IF"
            pixels = np.asarray(image if is_deep else image.convert("RGB"))
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is not a picture, or is damaged or huge"
        raise InputError(f"cannot read the image {path}: {cause}") from None
    if is_deep:  # a microscope uses little of its 16 bits
        low, high = np.quantile(pixels := np.nan_to_num(pixels), [0.001, 0.999])
        pixels = (255 * ((pixels - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)
    shown = Image.fromarray(pixels).convert("RGB")
    shown.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    return np.asarray(shown), size


def as_address(picture: Array) -> str:
    from PIL import Image

    Image.fromarray(picture).save(data := io.BytesIO(), "jpeg", quality=90)
    return f"data:image/jpeg;base64,{base64.b64encode(data.getvalue()).decode()}"
