"""Which installed fonts can draw a text, and how wide it then is."""

from functools import cache, lru_cache

from ccportfolio.charts.style import FAMILIES, INSTALLED

# isort: split
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ft2font import FT2Font


@cache
def _candidates() -> list[str]:
    """List the families in the order in which to try them. The last-resort fonts draw only boxes."""
    unfit = ("LastResort", "Emoji", "STIX", "cm")
    others = [name for name in INSTALLED if not any(word in name.replace(" ", "") for word in unfit)]
    return [*FAMILIES, *sorted(others, key=lambda name: ("Sans" not in name, "Mono" in name, name))]


def _font(family: str, weight: str = "normal") -> FT2Font:
    return get_font(findfont(FontProperties(family=[family], weight=weight)))


@cache
def _glyph(character: str, weight: str = "normal") -> tuple[str, float] | None:
    """Return the first family that has a character, and the character's width at a size of 1."""
    for family in _candidates():
        try:
            if _font(family).get_char_index(ord(character)):
                font = _font(family, weight)
                font.set_size(100, 72)
                return family, font.load_char(ord(character)).linearHoriAdvance / 65536 / 100
        except (OSError, RuntimeError, ValueError):  # a font that is broken, or has been removed
            continue
    return None


def drawable(text: str) -> bool:
    return all(map(_glyph, text))


def families(text: str) -> list[str]:
    """Return the families to give matplotlib for a text."""
    needed = {glyph[0] for glyph in map(_glyph, set(text) - {"\n"}) if glyph}
    return [*FAMILIES, *sorted(needed - set(FAMILIES))]


@lru_cache(maxsize=4096)
def width(text: str, size: float, weight: str = "normal") -> float:
    """Return the width of a line in inches."""
    return sum(glyph[1] for character in text if (glyph := _glyph(character, weight))) * size / 72


def shorten(text: str, inches: float, size: float, weight: str = "normal") -> str:
    """Fit a text to a width. The cut is in the middle, since long names often differ only at the end."""
    if len(text) <= 200 and width(text, size, weight) <= inches:
        return text
    for kept in range(min(len(text) - 1, 120), 2, -1):
        short = text[: kept - kept // 3].rstrip() + "…" + text[-(kept // 3) :].lstrip()
        if width(short, size, weight) <= inches:
            return short
    return text[:1] + "…"
