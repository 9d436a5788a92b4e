"""The window's colours. They stay distinct on a terminal that has only 256."""

from textual.theme import Theme

ACCENT = "#7db8ff"
GOOD = "#87d7af"
MUTED = "#8b93a3"
WARNING = "#ffcf7d"

THEME = Theme(
    name="dnssd",
    primary=ACCENT,
    accent=ACCENT,
    success=GOOD,
    warning=WARNING,
    foreground="#dfe3ea",
    background="#16181d",
    surface="#16181d",
    panel="#2e323b",
    variables={"muted": MUTED, "footer-background": "#16181d"},
)
