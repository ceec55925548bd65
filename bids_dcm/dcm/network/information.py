"""Fisher's information of the network model, block by block; docs/derivations.md derives it.

With ∂ₐS = uₐvₐᴴ + vₐuₐᴴ and whitened vectors, the information between parameters a and b is

    I[a, b] = 2 Re Σ (vₐᴴuᵦ · vᵦᴴuₐ + vₐᴴvᵦ · uᵦᴴuₐ),

summed over frequencies. The blocks are I_AA among connections, I_Aλ between connections and local
parameters λ, and I_λλ among those. All lack the factor 2 until :func:`assemble` joins them.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from bids_dcm.dcm.network.equations import NetworkModel, Spectra

_ROWS_AT_ONCE = 1000  # so that no copy is as large as I_AA


class Pairs(NamedTuple):
    """The whitened vectors of every parameter, as columns of (windows, frequencies, regions, ·)."""

    targets: Tensor  # u of A[i, j] is column i
    sources: Tensor  # v of A[i, j] is column j
    u: Tensor  # a column for each part and region
    v: Tensor


class Local(NamedTuple):
    """One local prior: which of the pairs are its own, and how its parameters weigh them."""

    columns: slice
    factors: Tensor  # (windows, frequencies, regions)
    block: Tensor  # (regions, free parameters)


def whitened_pairs(
    model: NetworkModel, spectra: Spectra, root: Tensor, dtype: torch.dtype
) -> Pairs:
    """Multiply every vector by the inverse of ``root``, a lower triangular root of S."""
    vectors = [spectra.targets, spectra.sources, *spectra.local_pairs(max(model.parts) + 1)]
    white = torch.linalg.solve_triangular(root, torch.cat(vectors, -1), upper=False)
    widths = [part.shape[-1] for part in vectors]
    return Pairs(*white.to(dtype.to_complex()).split(widths, -1))


def local_priors(model: NetworkModel, spectra: Spectra, dtype: torch.dtype) -> list[Local]:
    """Return the model's local priors, in the order of their parameters."""
    size = model.n_regions
    factors = spectra.factors.to(dtype.to_complex()).unbind(-2)
    return [
        Local(slice(part * size, (part + 1) * size), own, block.to(dtype))
        for part, own, block in zip(model.parts, factors, model.local_blocks, strict=True)
    ]


def connection_block(pairs: Pairs, stability_slopes: Tensor, by_fitted: Tensor) -> Tensor:
    """Return I_AA, (windows, regions², regions²), with the curvature of the prior on stability.

    That prior's ∂r/∂A is ``stability_slopes``, and ``by_fitted`` is the derivative of A by its
    fitted values. Both are (windows, regions²).
    """
    n_windows, n_entries = by_fitted.shape
    vu = pairs.sources.mH @ pairs.targets
    vv = pairs.sources.mH @ pairs.sources
    uu = pairs.targets.mH @ pairs.targets
    # Between A[i, j] and A[k, l] the terms are vu[j, k] vu[l, i] and vv[j, l] uu[k, i].
    # All is done in place, since the block of 100 regions has 10⁸ entries.
    terms = torch.einsum("wjkli->wijkl", _real_outer_sum(vu, vu)).contiguous()
    terms += torch.einsum("wjlki->wijkl", _real_outer_sum(vv, uu))
    block = terms.view(n_windows, n_entries, n_entries)
    block.baddbmm_(stability_slopes[:, :, None], stability_slopes[:, None], alpha=0.5)
    return block.mul_(by_fitted[:, None]).mul_(by_fitted[..., None])


def mixed_block(pairs: Pairs, priors: list[Local], by_fitted: Tensor) -> Tensor:
    """Return I_Aλ, (windows, regions², free local parameters)."""
    targets, sources, u, v = pairs
    v_targets = v.mH @ targets
    u_targets = u.mH @ targets
    sources_u = sources.mH @ u
    sources_v = sources.mH @ v
    over_frequencies = "wfbi,wfjb->wijb"  # between A[i, j] and the local parameter of region b
    blocks = []
    for own, factors, block in priors:
        factors = factors[..., None]
        crossed = torch.einsum(
            over_frequencies, factors * v_targets[:, :, own], sources_u[..., own]
        )
        direct = torch.einsum(
            over_frequencies, factors.conj() * u_targets[:, :, own], sources_v[..., own]
        )
        blocks.append((crossed + direct).real.flatten(1, 2) @ block)
    return by_fitted[..., None] * torch.cat(blocks, -1)


def local_block(pairs: Pairs, priors: list[Local]) -> Tensor:
    """Return I_λλ, summed over windows: (free local parameters, free local parameters)."""
    vu = pairs.v.mH @ pairs.u
    crossed = _by_parameter(vu * vu.mT, priors)
    direct = _by_parameter((pairs.v.mT @ pairs.v.conj()) * (pairs.u.mH @ pairs.u), priors)
    # The direct term has the conjugate of the second parameter's factor.
    one_side = crossed + direct.conj()
    return _by_parameter(one_side.mT, priors).real.sum((0, 1))


def _by_parameter(by_pair: Tensor, priors: list[Local]) -> Tensor:
    """Turn the columns of (windows, frequencies, rows, pairs) into one for each free parameter."""
    columns = [
        (by_pair[..., own] * factors[:, :, None]) @ block.to(by_pair)
        for own, factors, block in priors
    ]
    return torch.cat(columns, -1)


def assemble(
    *, connections: Tensor, mixed: Tensor, local: Tensor, design: Tensor, free: Sequence[Tensor]
) -> Tensor:
    """Join I_AA, I_Aλ and I_λλ into the information, (parameters, parameters).

    ``design``, (windows, matrices), weighs each window in each matrix's blocks, and ``free`` has
    the flat positions of each matrix's free entries.
    """
    edges = [0, *accumulate(len(entries) for entries in free)]
    places = [slice(*pair) for pair in pairwise(edges)]
    of_local = slice(edges[-1], None)
    size = edges[-1] + len(local)
    information = local.new_empty(size, size)
    information[of_local, of_local] = local
    matrices = list(zip(design.T, free, places, strict=True))
    for row_weights, row_entries, rows in matrices:
        with_local = torch.tensordot(row_weights, mixed[:, row_entries], 1)
        information[rows, of_local] = with_local
        information[of_local, rows] = with_local.T
        for column_weights, column_entries, columns in matrices:
            targets = information[rows, columns].split(_ROWS_AT_ONCE)
            for target, entries in zip(targets, row_entries.split(_ROWS_AT_ONCE), strict=True):
                summed = torch.tensordot(row_weights * column_weights, connections[:, entries], 1)
                target.copy_(summed[:, column_entries])
    return information.mul_(2)


def _real_outer_sum(first: Tensor, second: Tensor) -> Tensor:
    """Return Re Σ first[a, b] second[c, d] over frequencies, as (windows, a, b, c, d)."""
    left = torch.cat([first.real, first.imag], 1).flatten(2)
    right = torch.cat([second.real, -second.imag], 1).flatten(2)
    return (left.mT @ right).view(len(first), *first.shape[2:], *second.shape[2:])
