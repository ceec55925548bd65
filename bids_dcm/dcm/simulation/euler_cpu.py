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
    constants = torch.stack(c)
    if network is None:
        return _Euler.apply(constants, drive, np.float32(step))
    states = kernel.forward_coupled(
        _to_blocks(constants),
        _float32(drive),
        np.float32(step),
        tuple(_float32(part) for part in network),
    )
    return _from_blocks(states, len(drive)).to(drive.dtype)


class _Euler(torch.autograd.Function):
    """Uncoupled regions, with the kernel's adjoint as their gradient."""

    @staticmethod
    def forward(ctx: Any, constants: Tensor, drive: Tensor, step: np.float32) -> Tensor:
        blocks = _to_blocks(constants)
        inputs = _float32(drive)

        def states_of(block: int, regions: slice) -> Floats:
            return kernel.forward(blocks[block], inputs[regions], step)

        states = _each_block(states_of, len(drive))
        ctx.kept = blocks, inputs, step, states
        return _from_blocks(states, len(drive)).to(drive.dtype, copy=True)

    @staticmethod
    def backward(ctx: Any, by_states: Tensor) -> tuple[Tensor, Tensor, None]:
        """Take the gradient by the states to those by the constants and by the drive."""
        blocks, inputs, step, states = ctx.kept
        pulls = _to_blocks(by_states)
        by_drive = np.zeros_like(inputs)

        def gradient_of(block: int, regions: slice) -> Floats:
            return kernel.backward(
                blocks[block], inputs[regions], step, states[block], pulls[block], by_drive[regions]
            )

        by_constants = _from_blocks(_each_block(gradient_of, len(inputs)), len(inputs))
        dtype = by_states.dtype
        return by_constants.to(dtype), torch.from_numpy(by_drive).to(dtype), None


def _each_block(work: Callable[[int, slice], Floats], n_regions: int) -> Floats:
    """Stack what ``work`` returns for each block, given the block's number and its regions."""
    regions = [slice(first, first + LANES) for first in range(0, n_regions, LANES)]
    numbers = range(len(regions))
    threads = min(len(regions), torch.get_num_threads())
    if threads == 1:
        return np.stack(list(map(work, numbers, regions)))
    with ThreadPoolExecutor(threads) as pool:
        return np.stack(list(pool.map(work, numbers, regions)))


def _float32(tensor: Tensor) -> Floats:
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float32)


def _to_blocks(rows: Tensor) -> Floats:
    """Lay (..., rows, regions) out as (blocks, ..., rows × LANES), with 0 in the spare lanes."""
    padded = torch.nn.functional.pad(rows, (0, -rows.shape[-1] % LANES))
    return _float32(padded.unflatten(-1, (-1, LANES)).movedim(-2, 0).flatten(-2))


def _from_blocks(blocks: Floats, n_regions: int) -> Tensor:
    """Undo :func:`_to_blocks`."""
    rows = torch.from_numpy(blocks).unflatten(-1, (-1, LANES))
    return rows.movedim(0, -2).flatten(-2)[..., :n_regions]
