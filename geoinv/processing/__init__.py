"""What is done to readings before an inversion. Each step returns new data, as a job's keys do."""

from geoinv.processing.reduction import free_air, normal_gravity, remove_regional
from geoinv.processing.remanence import detect_remanence
from geoinv.processing.screening import screen
from geoinv.processing.terrain import TerrainCorrection, correct_terrain, drape
from geoinv.processing.validation import compare, hold_out
from geoinv.processing.window import Window, window
from geoinv.sampling.detection import Verdict

__all__ = [
    "TerrainCorrection",
    "Verdict",
    "Window",
    "compare",
    "correct_terrain",
    "detect_remanence",
    "drape",
    "free_air",
    "hold_out",
    "normal_gravity",
    "remove_regional",
    "screen",
    "window",
]
