"""Between scales: block kriging, inversion on blocks, and downscaling to prisms."""

from geoinv.multiscale.downscaling import downscale
from geoinv.multiscale.kriging import block_kriging, fixed_blocks
from geoinv.multiscale.scales import coarsen, upscale
from geoinv.multiscale.two_scales import BlockInversion, invert_blocks

__all__ = [
    "BlockInversion",
    "block_kriging",
    "coarsen",
    "downscale",
    "fixed_blocks",
    "invert_blocks",
    "upscale",
]
