"""A figure that a notebook shows even before pyplot has been set up."""

from matplotlib.figure import Figure

from sojourn.render.plots.figures import figure_bytes


class ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")
