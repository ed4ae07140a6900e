"""Preconditioned Crank–Nicolson proposals, and their tuning.

They keep the prior whatever the length of the noise, so a finer grid does not shorten the step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.fields.gradual_deformation import turned
from gslf_uq.montecarlo.sequential.particles import Particles
from gslf_uq.montecarlo.sequential.preconditioners import Preconditioner

PLAIN, PRECONDITIONED = "plain", "guided"
#: What each chain counts for each kind of move.
TALLIES = "tries", "accepted", "travel", "step drift", "turn drift"
_SMALLEST_STEP, _LARGEST_STEP = 1e-5, 30.0
_EVEN_SHARE = 0.2  # of the tries, so that each kind stays tuned
_SPREAD = 0.6  # of a step's logarithm, as no one step suits all particles


@dataclass(frozen=True)
class Move:
    """One kind of proposal.

    Attributes:
        scales: Factors on the step, for each leading number.
        step: The tangent of the angle by which those turn towards fresh noise.
        turn: The usual angle of the phases.
        share: How often it is tried.
    """

    name: str
    scales: Floats | float = 1.0
    turn: float = 1.0
    step: float = 1.0
    share: float = 1.0

    def propose(
        self, old: Particles, normals: Floats, fresh: Floats, preconditioner: Preconditioner | None
    ) -> tuple[Floats, np.ndarray, Floats]:
        """New leading numbers and phases, and the log ratio that a preconditioner adds.

        Each particle has `normals` for its step, its turn and its phases, and `fresh` leading ones.
        """
        stretches, noise = np.exp(_SPREAD * normals[:, :2]), old.leading.astype(float)
        phases = turned(old.phases, self.turn * stretches[:, 1:] * normals[:, 2:])
        start = preconditioner.to_normals(noise) if preconditioner else noise
        steps = self.step * stretches[:, :1] * self.scales
        end = (start + steps * fresh) / np.hypot(1, steps)
        if preconditioner is None:
            return end, phases, np.zeros(len(old))

        def log_ratio(normal: Floats, moved: Floats) -> Floats:
            return np.sum(normal**2 - moved**2, axis=1) / 2 + preconditioner.log_jacobian(normal)

        moved = preconditioner.to_noise(end)
        return moved, phases, log_ratio(end, moved) - log_ratio(start, noise)


def tuned(moves: Sequence[Move], last: Mapping[str, Floats]) -> list[Move]:
    """Tune the steps and shares towards those that took the chains furthest in the last round.

    A usual rate of acceptance would mislead, since a field without a jump in the domain accepts
    almost any move.
    """
    stepped, gains = [], np.zeros(len(moves))
    for k, move in enumerate(moves):
        tries, accepted, travel, *drifts = (last[f"{key}/{move.name}"].sum() for key in TALLIES)
        # A drift sums the travel times the normal number that stretched the step.
        factors = np.exp(np.clip(1.5 * np.array(drifts) / (travel or 1), -1, 1))
        factors = factors / 3 if accepted < 0.02 * tries else factors
        old = [last[f"{key}/{move.name}"][0] for key in ("step", "turn")]
        step, turn = np.clip(old * factors, _SMALLEST_STEP, _LARGEST_STEP).tolist()
        stepped.append(replace(move, step=step, turn=move.turn and turn))
        gains[k] = (travel / (tries + 1)) ** 2 + 1e-60
    shares = _EVEN_SHARE / len(moves) + (1 - _EVEN_SHARE) * gains / gains.sum()
    return [replace(move, share=share) for move, share in zip(stepped, shares, strict=True)]
