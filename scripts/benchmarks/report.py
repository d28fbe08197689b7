"""Tables in Markdown, plots in PNG, and their places in the docs."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


class Report:
    def __init__(self, section: str, folder: Path) -> None:
        self.section, self.folder = section, folder
        self.blocks: list[str] = []
        self.faults: list[str] = []
        (folder / "plots").mkdir(parents=True, exist_ok=True)

    def table(self, titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        lines = [" | ".join(map(_cell, row)) for row in (titles, ["---"] * len(titles), *rows)]
        self.blocks.append("\n".join(f"| {line} |" for line in lines))

    def plot(self, figure: Figure, caption: str) -> None:
        figure.savefig(self.folder / "plots" / f"{self.section}.png", dpi=80, bbox_inches="tight")
        self.blocks.append(f"![{caption}](plots/{self.section}.png)")

    def must_be_zero(self, what: str, count: int) -> int:
        self.faults += [f"{self.section}: {count} {what}"] if count else []
        return count

    def save(self) -> str:
        text = "\n\n".join(self.blocks) + "\n"
        (self.folder / f"{self.section}.md").write_text(text)
        return text

    def publish(self, docs: Path) -> None:
        """Replace what stands between this section's two markers."""
        page, opening, closing = docs / "benchmarks.md", f"<!-- {self.section} -->\n", f"<!-- /{self.section} -->"
        text, found = re.subn(f"(?s){opening}.*?{closing}", lambda _: opening + self.save() + closing, page.read_text())
        if not found:
            raise SystemExit(f"{page} has no markers for the section {self.section}")
        page.write_text(text)
        if (plot := self.folder / "plots" / f"{self.section}.png").exists():
            (docs / "plots").mkdir(exist_ok=True)
            shutil.copy(plot, docs / "plots")
