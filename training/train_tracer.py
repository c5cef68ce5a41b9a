"""Trains the tracing network on the output of `training.slices`. Needs `pip install torch onnx`.

python -m training.train_tracer CHECKPOINT FOLDER [--steps N] [--rate R] [--seed N] [--out FILE]
"""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from gateway.printout.scan.tracing.cells import CELL, CHANNELS, POINTS_PER_COLUMN
from gateway.printout.scan.tracing.refine import MODEL
from training.excerpts import WIDTH, Excerpts
from training.learning import arguments, learn
from training.quantise import quantise_tracer

_POINTS = POINTS_PER_COLUMN
_LARGEST_FILTER = 1.3
_EDGE = 5
"""Columns at either side of a window that have too little around them to be judged."""
_SQUARED_UP_TO = 3
"""Pixels."""


class Residual(nn.Module):
    def __init__(self, channels: int, size: tuple[int, int] = (3, 3), dilation: tuple[int, int] = (1, 1)):
        super().__init__()
        padding = tuple(step * (one - 1) // 2 for one, step in zip(size, dilation, strict=True))
        self.convolution = nn.Conv2d(channels, channels, size, 1, padding, dilation)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return torch.add(features, self.convolution(features), alpha=0.5).relu_()


def _halving(inputs: int, outputs: int) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, 3, 2, 1), nn.ReLU(inplace=True)]


class Tracer(nn.Module):
    """A U-Net points at the lead's cell in each column; a line of filters then shapes the curve."""

    def __init__(self) -> None:
        super().__init__()
        self.down = nn.ModuleList(
            [
                nn.Sequential(
                    nn.Conv2d(CHANNELS, 32, (1, 3), 1, (0, 1)), nn.ReLU(inplace=True), Residual(32)
                ),
                nn.Sequential(*_halving(32, 64), Residual(64)),
                nn.Sequential(*_halving(64, 64), Residual(64), Residual(64, dilation=(2, 1))),
                nn.Sequential(*_halving(64, 96), Residual(96), Residual(96, dilation=(2, 1))),
            ]
        )
        self.narrow = nn.ModuleList(nn.Conv2d(*widths, 1) for widths in ((96, 64), (64, 64), (64, 32)))
        self.up = nn.ModuleList(
            [Residual(64), Residual(64, (3, 1)), nn.Sequential(Residual(32), Residual(32))]
        )
        self.pointer = nn.Conv2d(32, 2 * _POINTS, 1)
        self.line = nn.Sequential(
            nn.Conv2d(32 + 2 * _POINTS + 2, 64, (1, 3), 1, (0, 1)),
            nn.ReLU(inplace=True),
            Residual(64, (1, 3)),
            Residual(64, (1, 3), (1, 2)),
        )
        self.head = nn.Conv2d(64, _POINTS + 2, 1)
        nn.init.zeros_(self.head.weight)

    def levels(self, cells: torch.Tensor) -> list[torch.Tensor]:
        """Every level's output, down and up again; the last is as large as the input."""
        levels = []
        for block in self.down:
            cells = block(cells)
            levels.append(cells)
        for narrow, block, skipped in zip(self.narrow, self.up, levels[-2::-1], strict=True):
            cells = block(skipped + functional.interpolate(narrow(cells), skipped.shape[2:]))
            levels.append(cells)
        return levels

    def trace(self, features: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """The output, and on the way to it each cell's log chance and the height that it proposes."""
        logits, offsets = self.pointer(features.float()).contiguous().split(_POINTS, 1)
        log_chances = (3 * logits).log_softmax(2)
        chances = log_chances.exp()
        centres = (torch.ones_like(logits[:1, :1, :, :1]).cumsum(2) - 0.5) * CELL - 0.5
        proposed = centres + offsets * CELL / 2
        rough = (chances * proposed).sum(2, keepdim=True)
        spread = ((chances * (proposed - rough) ** 2).sum(2, keepdim=True) + 1).sqrt()
        middle = rough.mean(1, keepdim=True)
        step = functional.pad(middle[..., 1:] - middle[..., :-1], (1, 0))
        weights = chances.mean(1, keepdim=True).to(features.dtype)
        under = (features * weights).sum(2, keepdim=True).float()
        shape = [(rough - middle) / 3, step / 8, spread.log(), log_chances.amax(2, keepdim=True)[:, 1:2]]
        nudges, doubt, presence = self.head(self.line(torch.cat([under, *shape], 1))).split(
            [_POINTS, 1, 1], 1
        )
        reach = (spread + (rough - middle).abs().mean(1, keepdim=True)).detach().clamp(max=12)
        maps = torch.cat([rough + nudges * reach, doubt + spread.log().mean(1, keepdim=True), presence], 1)
        return maps, log_chances, proposed

    def forward(self, cells: torch.Tensor) -> torch.Tensor:
        """For each column: its heights, the logarithm of their likely error, and the logit of a trace."""
        return self.trace(self.levels(cells)[-1])[0]


def _robust(error: torch.Tensor) -> torch.Tensor:
    """A lead that went down the wrong stroke is the business of the cells' loss, so it counts little here."""
    return _SQUARED_UP_TO**2 / 2 * torch.log1p((error / _SQUARED_UP_TO) ** 2) + 0.1 * error.abs()


def _losses(
    maps: torch.Tensor,
    log_chances: torch.Tensor,
    proposed: torch.Tensor,
    truth: torch.Tensor,
    own: torch.Tensor,
) -> dict[str, torch.Tensor]:
    heights, doubt, presence = maps[:, :, 0].split([_POINTS, 1, 1], 1)
    judged = own[:, None] & (torch.arange(WIDTH) >= _EDGE) & (torch.arange(WIDTH) < WIDTH - _EDGE)
    printed = truth.isfinite()
    counted = (printed & judged) / (judged.numel() * _POINTS)
    whole = printed.all(1, keepdim=True) & judged
    truth = truth.nan_to_num()
    centres = (torch.arange(log_chances.shape[2])[:, None] + 0.5) * CELL - 0.5
    wanted = (1 - (centres - truth[:, :, None]).abs() / CELL).clamp(min=0)
    misses = -(wanted * (log_chances - (wanted + 1e-6).log())).sum(2)
    near = (wanted * (proposed - truth[:, :, None]).abs()).sum(2)
    squares = ((heights.detach() - truth) ** 2).mean(1, keepdim=True) + 0.01
    # The mean square error, as a Poisson rate: rare large errors count in full, with bounded gradients.
    excess = (squares.log() - 2 * doubt).clamp(max=30)
    surprise = torch.where(excess > 3, np.exp(3) * (excess - 2), excess.clamp(max=3).exp()) - excess - 1
    return {
        "height": 0.6 * (_robust(heights - truth) * counted).sum(),
        "cell": 3 * (misses * counted).sum(),
        "offset": 0.2 * (near * counted).sum(),
        "peaks": 0.15 * _peak_loss(heights, truth, whole),
        "doubt": 0.2 * (surprise * whole).mean(),
        "presence": 4
        * functional.binary_cross_entropy_with_logits(presence, printed[:, 1:2].float(), judged.float()),
    }


def _peak_loss(heights: torch.Tensor, truth: torch.Tensor, whole: torch.Tensor) -> torch.Tensor:
    """A spike whose place is unsure would be flattened by the mean square alone."""
    both = torch.cat([heights, truth]).transpose(1, 2).flatten(1)[:, None]
    tips = functional.max_pool1d(torch.cat([both, -both], 1), 4 * _POINTS, 2 * _POINTS)
    inside = -functional.max_pool1d(-whole.float(), 4, 2)
    return (_robust(torch.sub(*tips.chunk(2))) * inside).mean()


def _size_loss(levels: list[torch.Tensor]) -> torch.Tensor:
    """Windows differ too much for batch normalisation, and unchecked the deep levels grow without bound."""
    sizes = torch.stack([level[:2].float().square().mean() for level in levels])
    return 0.05 * (sizes + 1e-3).log().square().sum()


@torch.no_grad()
def _limit_filters(network: nn.Module) -> None:
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d):
            sizes = layer.weight.square().sum((1, 2, 3), keepdim=True).sqrt()
            layer.weight.div_((sizes / _LARGEST_FILTER).clamp(min=1))


def main() -> None:
    parser = arguments(__doc__, 30_000, 0.0012, MODEL)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    torch.manual_seed(args.seed)
    excerpts = Excerpts(args.folder, np.random.default_rng(args.seed))
    resumed = args.checkpoint.exists()
    network = Tracer().to(memory_format=torch.channels_last)

    def losses(step: int) -> dict[str, torch.Tensor]:
        if step % 500 == 1:
            excerpts.refresh()
        if step % 10 == 0:
            _limit_filters(network)
        cells, truth, own = map(torch.from_numpy, excerpts.batch())
        with torch.autocast("cpu", torch.bfloat16):
            levels = network.levels(cells.to(torch.bfloat16, memory_format=torch.channels_last))
        named = _losses(*network.trace(levels[-1]), truth, own) | {"size": _size_loss(levels[1:-1])}
        # Until the network points at the right cell, the error of the height is only noise.
        share = 1 if resumed else min(1, (step / 1500) ** 2)
        return named | {name: share * named[name] for name in ("height", "peaks")}

    learn(network, [network.pointer, network.head], losses, torch.zeros(1, CHANNELS, 16, WIDTH), args)
    if args.out == MODEL:
        quantise_tracer()


if __name__ == "__main__":
    main()
