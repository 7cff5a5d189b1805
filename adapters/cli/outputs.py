"""The files that commands write."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ..text import printable
from .reading import fail, note

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    from online_bsi import Estimate

    from ..files.recording import Recording


def result_flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Results")


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def check_plot(plot: Path | None) -> None:
    if plot and not can_plot():
        fail("--plot needs matplotlib: `pip install matplotlib`, or the `plot` extra")


def save_picture(
    path: Path, estimate: "Estimate", recording: "Recording", truth: Any = None
) -> None:
    import matplotlib

    matplotlib.use("agg")
    figure = estimate.plot(t=recording.moments(), truth=truth)
    set_name(figure.axes[0].yaxis.label, recording.y_name, "y")
    save_figure(path, figure)


def set_name(label: "Text", name: str, fallback: str) -> None:
    """A user's name is text, even with dollar signs, and needs a font that has its script."""
    from matplotlib import font_manager

    name = printable(name)[:40]
    label.set(text=fallback, parse_math=False)
    usual = font_manager.findfont(label.get_fontproperties())
    regular = (each.fname for each in font_manager.fontManager.ttflist if each.style == "normal")
    for file in [usual, *sorted(path for path in regular if "LastResort" not in path)]:
        if all(map(font_manager.get_font(file).get_char_index, map(ord, name))):
            label.get_fontproperties().set_file(file)
            label.set_text(name)
            return
    note(f"No installed font can write {name!r}, so the picture says {fallback!r}.")


def save_figure(path: Path, figure: "Figure") -> None:
    from matplotlib import pyplot

    with saving(path):
        figure.savefig(path, dpi=110, format=path.suffix[1:].lower() or "png")
    pyplot.close(figure)


@contextmanager
def saving(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        fail(f"cannot write {path}: {getattr(error, 'strerror', None) or error}")
    note(f"Saved {path}")


def check_outputs(source: Path | None, outputs: list[Path]) -> None:
    """Before the fit, which may be long."""
    for place, path in enumerate(outputs):
        if not path.parent.is_dir():
            fail(f"cannot write {path}: there is no folder {path.parent}")
        if source and source.exists() and path.exists() and path.samefile(source):
            fail(f"{path} is the file being read; choose another name for the results")
        if path.resolve() in [other.resolve() for other in outputs[:place]]:
            fail(f"{path} is named for two results; give each its own file")
