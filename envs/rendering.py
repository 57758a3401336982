"""A decision as text or as a picture."""

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.systems.scenario import Scenario

METADATA = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
# In pixels. Video encoders want sides that are multiples of 16.
_WIDTH, _LINE, _MARGIN = 480, 32, 16
_BAR_START, _BAR_HEIGHT, _FONT_SIZE = 208, 20, 16
_BAR, _TRACK = "#0072B2", "#E3E3E3"


def _picture(plant: Scenario, texts: list[str], shares: Floats) -> Array:
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", (_WIDTH, _LINE * (len(texts) + 1) + _MARGIN), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(_FONT_SIZE)
    draw.text((_MARGIN, _MARGIN), plant.system, "black", font)
    for line, (text, share) in enumerate(zip(texts, shares, strict=True), 1):
        top, length = _MARGIN + line * _LINE, _WIDTH - _MARGIN - _BAR_START
        draw.text((_MARGIN, top), text, "black", font)
        draw.rectangle((_BAR_START, top, _BAR_START + length, top + _BAR_HEIGHT), _TRACK)
        if share:
            draw.rectangle((_BAR_START, top, _BAR_START + share * length, top + _BAR_HEIGHT), _BAR)
    return np.array(image)


def frame(plant: Scenario, observation: Floats, mode: str) -> str | Array:
    """Each field in natural units; in a picture, also as a bar of the value that an agent sees."""
    texts = [f"{axis.label} = {value:.6g}" for axis, value in zip(plant.grid.axes, observation, strict=True)]
    if mode == "ansi":
        return f"{plant.system}: {', '.join(texts)}"
    if mode != "rgb_array":
        raise WearlabError(f'render_mode must be "ansi" or "rgb_array", not {mode!r}.')
    return _picture(plant, texts, plant.grid.scale(observation))
