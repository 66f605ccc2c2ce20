"""Writing a report: the page and the figures beside it."""

import importlib.util
from pathlib import Path

from ..common.files import replacing
from . import page
from .runs import load

DEFAULT_TAU = 250.0  # for problems that have no cost model


def write_report(
    folders: list[Path], out: Path, tau: float | None, pdf: bool = False, log_x: bool = False
) -> tuple[Path, list[str]]:
    """The page's path, and warnings."""
    all_series = load(folders)
    if tau is None:
        modelled = all_series[0].runs[0].about["comm_cost"]
        tau = DEFAULT_TAU if modelled is None else modelled
    pictures = []
    notes = []
    if importlib.util.find_spec("matplotlib"):
        from .figures import draw

        pictures = draw(all_series, tau, pdf, log_x)
    else:
        notes.append("The report has no figures: install matplotlib (the [plot] extra), and run mpidec report again.")
    title = ", ".join(folder.resolve().name for folder in folders)
    files = {f"{picture.name}.png": picture.png for picture in pictures}
    files |= {f"{picture.name}.svg": picture.svg for picture in pictures}
    files |= {f"{picture.name}.pdf": picture.pdf for picture in pictures if picture.pdf}
    files["report.html"] = page.html(title, all_series, pictures, notes).encode(errors="replace")
    out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        with replacing(out / name) as file:
            file.write(content)
    return out / "report.html", notes
