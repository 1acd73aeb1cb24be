"""Plots as PDF, SVG or PNG figures, fit for a paper. No display is needed."""

from fetrig.app.figures.page import (
    DOUBLE_COLUMN,
    SINGLE_COLUMN,
    SUFFIXES,
    figure_of,
    render,
    save_figure,
)

__all__ = ["DOUBLE_COLUMN", "SINGLE_COLUMN", "SUFFIXES", "figure_of", "render", "save_figure"]
