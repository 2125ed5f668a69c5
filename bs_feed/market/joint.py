"""Shocks for several assets at once.

Each asset first draws its bar's variance from its own law, with ranks related across assets:
that is what makes crashes coincide. Given the variances, the gaps are jointly normal and so,
independently of them, are the sessions. No gap can then say anything of any asset's session.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bs_feed.market.arrays import Flags, Floats
from bs_feed.market.dependence import mixing_matrix
from bs_feed.market.randomness import JOINT, Stream, fine_scores
from bs_feed.market.shocks import HOOK_NOISES, GapShares, ShockLaw, Shocks

# A product of matrices rounds differently with its shape, so the shape never varies.
_CHUNK = 128
_ROWS = (2, 2, 3 + HOOK_NOISES)


@dataclass(frozen=True)
class Mixing:
    """Matrices that relate the assets' directions, wicks and sizes of move, in that order."""

    matrices: tuple[Floats, Floats, Floats]
    mirrored: Flags

    @classmethod
    def of(cls, direction: Floats, size: Floats, lead: int) -> "Mixing":
        # An asset that opposes the lead makes its low when the lead makes its high.
        mirrored = direction[lead] < -1e-9
        signs = np.where(mirrored, -1.0, 1.0)
        directions = mixing_matrix(direction)
        return cls((directions, directions * np.outer(signs, signs), mixing_matrix(size)), mirrored)


class JointSource:
    def __init__(
        self, laws: Sequence[ShockLaw], mixing: Mixing, seed: int, path: int, phase: int
    ) -> None:
        self._laws, self._mixing = laws, mixing
        self._streams = [Stream(seed, path, JOINT, phase, part) for part in range(len(_ROWS))]
        self._ahead = [np.empty((len(laws), rows, 0)) for rows in _ROWS]

    def take(self, count: int, gap_shares: Sequence[GapShares]) -> list[Shocks]:
        directions, wicks, sizes = (self._normals(part, count) for part in range(len(_ROWS)))
        shocks = []
        for i, law in enumerate(self._laws):
            (overnight, session), (high, low) = directions[i], wicks[i]
            variance, share_scores, volume = sizes[i, :3]
            share = gap_shares[i](share_scores)
            before, after = np.sqrt(share), np.sqrt(1 - share)
            returns = law.given_normals(before * overnight + after * session, variance)
            gap = after * overnight - before * session
            mirrored = bool(self._mixing.mirrored[i])
            shocks.append(Shocks(*returns, share, gap, high, low, volume, sizes[i, 3:], mirrored))
        return shocks

    def _normals(self, part: int, count: int) -> Floats:
        """Related standard normals, by asset, row and bar."""
        ahead = self._ahead[part]
        assets, rows, ready = ahead.shape
        if ready < count:
            chunks = -((ready - count) // _CHUNK)
            grown = np.empty((assets, rows, ready + chunks * _CHUNK))
            grown[:, :, :ready] = ahead
            for first in range(ready, grown.shape[2], _CHUNK):
                free = fine_scores(self._streams[part].words(assets * rows * _CHUNK // 2))
                related = self._mixing.matrices[part] @ free.reshape(assets, rows * _CHUNK)
                grown[:, :, first : first + _CHUNK] = related.reshape(assets, rows, _CHUNK)
            ahead = grown
        self._ahead[part] = ahead[:, :, count:].copy()
        return ahead[:, :, :count]
