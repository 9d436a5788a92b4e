"""Draws docs/ui.svg. As root: python -m tests.lab.ui.picture > docs/ui.svg"""

import asyncio
import re

from tests.lab.harness import Lab
from tests.lab.ui.devices import SERVICE_COUNT, furnish
from tests.lab.ui.window import window_on

FONTS = '"DejaVu Sans Mono", Menlo, Consolas, monospace'


def self_contained(svg):
    """Rich's picture would fetch its font from the web."""
    svg = re.sub(r"@font-face \{.*?\}|<!--.*?-->", "", svg, flags=re.DOTALL)
    svg = svg.replace("Fira Code, monospace", FONTS).replace("arial", "sans-serif")
    svg = re.sub(r"terminal-\d+", "t", svg)
    # Clipping each line leaves gaps in the frames.
    svg = re.sub(
        r' clip-path="url\(#t-line-\d+\)"|<clipPath id="t-line.*?</clipPath>',
        "",
        svg,
        flags=re.DOTALL,
    )
    return "\n".join(filter(None, map(str.strip, svg.splitlines())))


async def draw(host):
    async with window_on(host, size=(108, 26)) as window:
        await window.shows("#state", f"{SERVICE_COUNT} services ● live")
        await window.press(*["down"] * window.services.index("Office Printer Printer"))
        await window.shows("#details Static", "fe80::")
        await window.pilot.pause()
        return self_contained(window.app.export_screenshot())


if __name__ == "__main__":
    with Lab() as lab:
        print(asyncio.run(draw(furnish(lab))))
