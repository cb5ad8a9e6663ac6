"""An outcome's figures as files, in the project's style and at the size that is asked for."""

from __future__ import annotations

import io
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import matplotlib.style

from replication.config.build import Config
from replication.output.outcome import Outcome
from replication.plots.style import FONT_SIZE, style_for
from solvers.arrays import as_positive

_WIDEST = 50.0
_LARGEST_FONT = 72.0


class Size(NamedTuple):
    """Every figure's `width` in inches, or None for its own; and its text's size in points."""

    width: float | None
    font_size: float

    @classmethod
    def of(cls, plot: Config) -> Size:
        """Read the size from a config's `plot`."""
        width = None if plot["width"] is None else as_positive("plot.width", plot["width"])
        font_size = FONT_SIZE if plot["font_size"] is None else plot["font_size"]
        size = cls(width, as_positive("plot.font_size", font_size))
        if (size.width or 0) > _WIDEST or size.font_size > _LARGEST_FONT:
            raise ValueError(
                f"plot.width is in inches, up to {_WIDEST:g}, and plot.font_size in points, up to "
                f"{_LARGEST_FONT:g}"
            )
        return size


def rendered(name: str, outcome: Outcome, size: Size) -> dict[str, bytes]:
    """Return the PDF and the PNG of each of an experiment's figures, by suffix.

    A figure's key comes before its suffix, as "curves." does in `benchmark.curves.png`.
    """
    module = f"replication.plots.{name}"
    if not find_spec(module):
        return {}
    pictures = {}
    # The defaults come first, so that a user's matplotlibrc changes nothing.
    with matplotlib.style.context(["default", style_for(size.font_size)]):
        drawn = import_module(module).draw(outcome)
        for key, figure in (drawn if isinstance(drawn, dict) else {"": drawn}).items():
            width, height = figure.get_size_inches()
            figure.set_size_inches(size.width or width, height * size.font_size / FONT_SIZE)
            for kind, metadata in (("pdf", {"CreationDate": None}), ("png", None)):
                stream = io.BytesIO()
                figure.savefig(stream, format=kind, dpi=300, metadata=metadata)
                pictures[key + kind] = stream.getvalue()
    return pictures
