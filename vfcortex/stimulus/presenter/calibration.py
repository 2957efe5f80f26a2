"""Showing the screens with which a site's display is measured and checked."""

import math
from collections.abc import Callable

from vfcortex.arrays import Array
from vfcortex.field.sectors import DEFAULT_RADIUS
from vfcortex.stimulus.presenter.cards import geometry_card, photometer_card
from vfcortex.stimulus.presenter.window import Window, open_window
from vfcortex.stimulus.site import Site

_NEXT = ("space", "return", "right")
_PREVIOUS = ("backspace", "left")
# Seconds between redrawings of a still screen, at each of which the keyboard is read.
_REDRAW_INTERVAL = 0.05


def show_card(site: Site) -> None:
    """Show the card for mirrors and size, until Escape."""
    radius = min(DEFAULT_RADIUS, math.floor(site.screen.radius * 10) / 10)
    with open_window(site) as window:
        _show_until(window, site, geometry_card(site.screen, radius), ("escape",))


def show_grey_levels(site: Site, tell: Callable[[str], None] = print) -> None:
    """Step through the site's photometer levels at the operator's pace."""
    levels, step = site.photometer_levels, 0
    with open_window(site) as window:
        while step < len(levels):
            caption = f"Reading {step + 1} of {len(levels)}: level {levels[step]}"
            tell(caption)
            card = photometer_card(site.screen, levels[step], caption)
            key = _show_until(window, site, card, (*_NEXT, *_PREVIOUS, "escape"))
            if key == "escape":
                return
            step = step + 1 if key in _NEXT else max(step - 1, 0)


def _show_until(window: Window, site: Site, card: Array, keys: tuple[str, ...]) -> str:
    window.load(site.screen.full_range(card))
    while True:
        window.show()
        window.wait(_REDRAW_INTERVAL)
        for key, _ in window.key_presses():
            if key in keys:
                return key
