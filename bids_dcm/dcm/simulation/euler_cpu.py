"""The CPU kernel as a differentiable PyTorch function, with a thread for each block of regions."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.simulation import euler_kernel as kernel
from bids_dcm.dcm.simulation.euler_kernel import LANES
from bids_dcm.dcm.simulation.state_equations import Constants, Network


def integrate(c: Constants, drive: Tensor, step: float, network: Network | None = None) -> Tensor:
    """Integrate from rest under ``drive``, (regions, samples, steps a sample).

    Returns the states at the start of each sample, (samples, 6, regions). Gradients are
    available without a ``network``.
    """
    if network is None:
        return _Euler.apply(torch.stack(c), drive, np.float32(step))
    arrays = tuple(_single(part) for part in network)
    states = kernel.forward_coupled(
        _blocks(torch.stack(c)), _single(drive), np.float32(step), arrays
    )
    return _regions(states, len(drive)).to(drive.dtype)


class _Euler(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, constants: Tensor, drive: Tensor, step: np.float32) -> Tensor:
        blocks, inputs = _blocks(constants), _single(drive)
        states = _each_block(lambda b, lanes: kernel.forward(blocks[b], inputs[lanes], step), drive)
        ctx.kept = blocks, inputs, step, states
        return _regions(states, len(drive)).to(drive.dtype, copy=True)

    @staticmethod
    def backward(ctx: Any, pull: Tensor) -> tuple[Tensor, Tensor, None]:
        (blocks, inputs, step, states), pulls = ctx.kept, _blocks(pull)
        by_drive = np.zeros_like(inputs)

        def of_block(b: int, lanes: slice) -> Floats:
            return kernel.backward(
                blocks[b], inputs[lanes], step, states[b], pulls[b], by_drive[lanes]
            )

        by_constants = _regions(_each_block(of_block, inputs), len(inputs))
        return by_constants.to(pull.dtype), torch.from_numpy(by_drive).to(pull.dtype), None


def _each_block(work: Callable[[int, slice], Floats], regions: Tensor | Floats) -> Floats:
    lanes = [slice(first, first + LANES) for first in range(0, len(regions), LANES)]
    threads = min(len(lanes), torch.get_num_threads())
    if threads == 1:
        return np.stack(list(map(work, range(len(lanes)), lanes)))
    with ThreadPoolExecutor(threads) as pool:
        return np.stack(list(pool.map(work, range(len(lanes)), lanes)))


def _single(tensor: Tensor) -> Floats:
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float32)


def _blocks(rows: Tensor) -> Floats:
    """(..., rows, regions) to (blocks, ..., rows × LANES)."""
    padded = torch.nn.functional.pad(rows, (0, -rows.shape[-1] % LANES))
    return _single(padded.unflatten(-1, (-1, LANES)).movedim(-2, 0).flatten(-2))


def _regions(blocks: Floats, n_regions: int) -> Tensor:
    """Undo :func:`_blocks`."""
    rows = torch.from_numpy(blocks).unflatten(-1, (-1, LANES))
    return rows.movedim(0, -2).flatten(-2)[..., :n_regions]
