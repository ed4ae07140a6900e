"""Preconditioned Crank–Nicolson proposals, and their tuning.

They keep the prior whatever the length of the noise, so a finer grid does not shorten the step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.dials import turned
from gslf_uq.montecarlo.sequential.guides import Guide
from gslf_uq.montecarlo.sequential.particles import Particles

PLAIN, GUIDED = "plain", "guided"
_SMALLEST_STEP, _LARGEST_STEP = 1e-5, 30.0
_EVEN_SHARE = 0.2  # of the tries, so that each kind stays tuned
_SPREAD = 0.5  # of a step's logarithm, as no one step suits all particles


@dataclass(frozen=True)
class Move:
    """One kind of proposal.

    Attributes:
        places: The leading numbers that it moves. If None, it moves all, and turns the dials.
        step: The tangent of the angle by which the noise turns towards fresh noise.
        share: How often it is tried.
    """

    name: str
    places: Indices | None = None
    step: float = 1.0
    share: float = 1.0

    def propose(
        self, old: Particles, normals: Floats, fresh: Floats, guide: Guide | None
    ) -> tuple[Floats, np.ndarray, Floats]:
        """New leading numbers and dials, and the log ratio that a guide adds to the acceptance.

        Each particle has `normals` for its step and its dials, and `fresh` leading ones.
        """
        steps = self.step * np.exp(_SPREAD * normals[:, :1])
        noise, dials = old.leading.astype(float), old.dials
        start = guide.to_normals(noise) if guide else noise
        end = (start + steps * fresh) / np.hypot(1, steps)
        if self.places is None:
            dials = turned(dials, steps * normals[:, 1:])
        else:
            end = np.where(np.isin(np.arange(end.shape[1]), self.places), end, start)
        if guide is None:
            return end, dials, np.zeros(len(old))

        def log_ratio(normal: Floats, moved: Floats) -> Floats:
            return np.sum(normal**2 - moved**2, axis=1) / 2 + guide.log_jacobian(normal)

        moved = guide.to_noise(end)
        return moved, dials, log_ratio(end, moved) - log_ratio(start, noise)


def tuned(moves: Sequence[Move], last: Mapping[str, Floats], acceptance: float) -> list[Move]:
    """Steps that come nearer an acceptance, and shares by how far each kind got in a round."""
    stepped, gains = [], np.zeros(len(moves))
    for k, move in enumerate(moves):
        tries, accepted = (last[f"{key}/{move.name}"].sum() for key in ("tries", "accepted"))
        rate = (accepted + acceptance) / (tries + 1)
        # A random walk in many dimensions accepts 2Φ(−c·step).
        factor = np.clip(ndtri(acceptance / 2) / ndtri(rate / 2), 1 / 3, 2)
        step = np.clip(last[f"step/{move.name}"][0] * factor, _SMALLEST_STEP, _LARGEST_STEP)
        stepped.append(replace(move, step=float(step)))
        gains[k] = (last[f"travel/{move.name}"].sum() / (tries + 1)) ** 3 + 1e-60
    shares = _EVEN_SHARE / len(moves) + (1 - _EVEN_SHARE) * gains / gains.sum()
    return [replace(move, share=share) for move, share in zip(stepped, shares, strict=True)]
