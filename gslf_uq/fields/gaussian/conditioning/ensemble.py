"""The members that stand for a law at the holes which is not normal, and the choice of one."""

import numpy as np

from gslf_uq.arrays import Floats, Indices
from gslf_uq.fields.seeds import Seeds

_CHOICE_STREAM = 2**31 + 2


class Ensemble:
    """Equally likely values of the field at some holes, a row for each of 2^depth members.

    `error` is what their finite number may do to a mean, in standard deviations. The sign of one
    normal number halves the rows, that of the next halves them again, and so on. So a small change
    of the noise mostly keeps the member, and else finds a like one, if they are in `tree_order`.
    """

    def __init__(self, values: Floats, error: float) -> None:
        self.values, self.error = values, error
        self._depth = len(values).bit_length() - 1

    def __len__(self) -> int:
        return len(self.values)

    def choose(self, seeds: Seeds, leading: Floats | None = None) -> tuple[Indices, Floats | None]:
        """The member of each path, and as many `leading` numbers that are independent of it."""
        normals = seeds.child(_CHOICE_STREAM).normals(self._depth)
        if leading is not None:
            own = self.deciding
            normals, leading = leading[:, own], np.hstack([np.delete(leading, own, 1), normals])
        return (normals > 0) @ 2 ** np.arange(self._depth)[::-1], leading

    @property
    def deciding(self) -> slice:
        """The leading numbers whose signs choose the member."""
        return slice(0, 2 * self._depth, 2)


def tree_order(values: Floats) -> Indices:
    """The rows, halved by their first principal component, each half by the second, and so on."""
    depth, order = len(values).bit_length() - 1, np.arange(len(values))
    axes = np.linalg.eigh(np.atleast_2d(np.cov(values.T)))[1].T[::-1][:depth]
    axes *= np.sign(axes @ np.arange(1, axes.shape[1] + 1) ** 0.5)[:, None]  # not by rounding
    for level in range(depth):
        groups = order.reshape(2**level, -1)
        scores = np.einsum("ij,j->i", values, axes[level % len(axes)])
        order = np.take_along_axis(groups, scores[groups].argsort(kind="stable"), 1).ravel()
    return order
