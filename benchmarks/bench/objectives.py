"""Our problems as the peers get them: vectorised float32 costs that use every symmetry, and keep every rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamwright.client import Client
from bench.common import Spec

Values = NDArray[Any]


class Thinning:
    """A candidate says which mirror groups are on. Exactly `count` must be."""

    def __init__(self, client: Client, spec: Spec) -> None:
        self._client, self._spec = client, spec
        x, y, _ = client.evaluate(spec).positions_wl.T
        rim = np.sin(np.radians(spec["goal"]["main_lobe_half_width_deg"]))
        mirrored = spec["thinning"].get("symmetric", False)
        if y.any():  # a quadrant of the sky if the array is mirrored, or else half
            axis, turns = np.linspace(0, 1, round(8 * np.ptp(x)) + 1), np.radians(np.arange(91 if mirrored else 181))
            u, v = (each.ravel() for each in np.meshgrid(axis if mirrored else np.r_[-axis[:0:-1], axis], axis))
            seen = (np.hypot(u, v) >= rim) & (np.hypot(u, v) <= 1)
            u, v = (np.r_[a[seen], rim * f(turns[::2]), f(turns)] for a, f in ((u, np.cos), (v, np.sin)))
        else:
            u, v = np.linspace(rim, 1, round(12 * np.ptp(x))), np.zeros(1)
        places, self._groups = np.unique(abs(np.c_[x, y]) if mirrored else np.c_[x, y], axis=0, return_inverse=True)
        along, across = 2 * np.pi * places[:, :1] * u, 2 * np.pi * places[:, 1:] * v
        parts = [np.cos(along) * np.cos(across)] if mirrored else [np.cos(along + across), np.sin(along + across)]
        columns, self._parts = np.concatenate(parts, axis=1), len(parts)
        ends = int(spec["thinning"].get("keep_ends", False))
        self.size, self.count = len(places) - ends, spec["thinning"]["active"] * len(places) // len(x) - ends
        self._columns = columns[: self.size].astype(np.float32)
        self._fixed = columns[self.size :].sum(axis=0).astype(np.float32)

    def cost(self, candidates: Values) -> Values:
        costs = []
        for part in np.array_split(candidates.astype(np.float32), 1 + len(candidates) // 256):
            squares = np.square(part @ self._columns + self._fixed).reshape(len(part), self._parts, -1)
            costs.append((squares[:, 0] if self._parts == 1 else squares[:, 0] + squares[:, 1]).max(axis=1))
        return np.concatenate(costs)

    def level_db(self, candidate: Values) -> float:
        assert candidate.sum() == self.count
        return self._client.evaluate(self._spec, np.r_[candidate, True][self._groups]).metrics.peak_sidelobe_db


class Positions:
    """A candidate holds the roots of the gaps' shares of the spare length, as in our own search."""

    def __init__(self, client: Client, spec: Spec) -> None:
        self._client, self._spec = client, spec
        self._rule: Mapping[str, Any] = spec["positions"]
        self._mirrored = self._rule.get("symmetric", False)
        self.size = (spec["array"]["linear"]["elements"] - 1) // (1 + self._mirrored)
        rim = np.sin(np.radians(spec["goal"]["main_lobe_half_width_deg"]))
        self._turns = 2 * np.pi * np.linspace(rim, 1, round(8 * self._rule["aperture_wl"]), dtype=np.float32)

    def _places(self, candidates: Values) -> Values:
        """Beyond an element at 0, which is the middle one if they are mirrored."""
        shares, gap = candidates**2 + 1e-30, self._rule["min_gap_wl"]
        spare = self._rule["aperture_wl"] / (1 + self._mirrored) - gap * self.size
        return np.cumsum(gap + spare * shares / shares.sum(axis=-1, keepdims=True), axis=-1)

    def cost(self, candidates: Values) -> Values:
        places, costs = self._places(candidates).astype(np.float32), []
        for part in np.array_split(places, 1 + places.size * len(self._turns) // 200_000):  # to stay in the cache
            phases = part[:, :, None] * self._turns
            real = 1 + (1 + self._mirrored) * np.cos(phases).sum(axis=1)
            costs.append((abs(real) if self._mirrored else np.hypot(real, np.sin(phases).sum(axis=1))).max(axis=1))
        return np.concatenate(costs)

    def norm(self, candidate: Values, order: int) -> tuple[float, Values]:
        """The log of the side lobes' p-norm, and its exact gradient."""
        phases = np.outer(self._places(candidate), self._turns).astype(np.float32)
        cos, sin = np.cos(phases), np.sin(phases)
        real = 1 + (1 + self._mirrored) * cos.sum(axis=0, dtype=float)
        imag = sin.sum(axis=0, dtype=float) * (not self._mirrored)
        powers = real**2 + imag**2 + 1e-30
        terms = (powers / powers.max()) ** (order / 2)
        pulls = terms / terms.sum() / powers * self._turns
        by_place = cos @ (pulls * imag) - (1 + self._mirrored) * sin @ (pulls * real)
        spare = self._rule["aperture_wl"] / (1 + self._mirrored) - self._rule["min_gap_wl"] * self.size
        by_share = spare * np.cumsum(by_place[::-1])[::-1]
        total = candidate @ candidate
        gradient = 2 * candidate / total * (by_share - by_share @ candidate**2 / total)
        return np.log(powers.max()) / 2 + np.log(terms.sum()) / order, gradient

    def level_db(self, candidate: Values) -> float:
        places = self._places(candidate)
        elements = [
            {"x_wl": x, "amplitude": 1, "on": True} for x in np.r_[-places if self._mirrored else [], 0, places]
        ]
        return self._client.evaluate({"spec": self._spec, "elements": elements}).metrics.peak_sidelobe_db
