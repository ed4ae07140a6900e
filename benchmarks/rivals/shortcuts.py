"""NumPy and numba for the steps that NGSolve's general-purpose routines do slowly.

Meshes are arrays here: `points` shaped (n, 2), and `cells` shaped (m, 3), anticlockwise.
"""

import numba
import numpy as np
import scipy.sparse
import shared


class Triangles:
    def __init__(self, points, cells):
        self.points, self.cells = points, cells
        self.midpoints, self.areas, self.normals = _geometry(points, cells)

    def gradients(self, values):
        return np.einsum("ci,cid->cd", values[self.cells], self.normals) / (2 * self.areas[:, None])

    def load(self):
        shares = np.repeat(shared.SOURCE / 3 * self.areas, 3)
        return np.bincount(self.cells.ravel(), shares)

    def indicators(self, a, values):
        """The paper's squared indicators, one for each cell."""
        return _indicators(self.points, self.cells, self.areas, self.normals, a, values)

    def stiffness_map(self, rows, columns):
        """The matrix that takes a DG0 coefficient to the given, sorted stiffness entries."""
        local = np.einsum("cid,cjd->cij", self.normals, self.normals)
        cell, i, j = np.nonzero(local)
        size = len(self.points)
        entry = np.searchsorted(
            rows.astype(np.int64) * size + columns, self.cells[cell, i] * size + self.cells[cell, j]
        )
        values = local[cell, i, j] / (4 * self.areas[cell])
        indices = entry.astype(np.int32), cell.astype(np.int32)
        return scipy.sparse.csr_array((values, indices), shape=(len(rows), len(self.cells)))


@numba.njit
def _geometry(points, cells):
    """Midpoints, areas, and the inward normals opposite each corner, as long as their edges."""
    count = len(cells)
    midpoints, areas, normals = np.zeros((count, 2)), np.empty(count), np.empty((count, 3, 2))
    for cell in range(count):
        n = normals[cell]
        for i in range(3):
            start, end = cells[cell, i - 2], cells[cell, i - 1]
            n[i, 0], n[i, 1] = points[start, 1] - points[end, 1], points[end, 0] - points[start, 0]
            midpoints[cell, 0] += points[start, 0] / 3
            midpoints[cell, 1] += points[start, 1] / 3
        areas[cell] = (n[0, 0] * n[1, 1] - n[0, 1] * n[1, 0]) / 2
    return midpoints, areas, normals


@numba.njit
def _indicators(points, cells, areas, normals, a, u):
    """With a constant flux, h_e ‖[a n·∇u]‖²_e is the square of the net flow into the edge."""
    squares, flows = np.empty(len(cells)), np.empty(cells.size)
    # Each vertex chains the sides seen so far that start at it, so that neighbours find them.
    latest, earlier = np.full(len(points), -1), np.empty(cells.size, np.intp)
    for cell in range(len(cells)):
        n, scale = normals[cell], a[cell] / (2 * areas[cell])
        qx = qy = squared_diameter = 0.0
        for i in range(3):
            qx += scale * u[cells[cell, i]] * n[i, 0]
            qy += scale * u[cells[cell, i]] * n[i, 1]
            squared_diameter = max(squared_diameter, n[i, 0] ** 2 + n[i, 1] ** 2)
        squares[cell] = squared_diameter * areas[cell] * shared.SOURCE**2
        for i in range(3):
            side, start, end = 3 * cell + i, cells[cell, i - 2], cells[cell, i - 1]
            flows[side] = qx * n[i, 0] + qy * n[i, 1]
            other = latest[end]
            while other >= 0 and cells[other // 3, other % 3 - 1] != start:
                other = earlier[other]
            if other >= 0:
                squares[cell] += (flows[side] + flows[other]) ** 2
                squares[other // 3] += (flows[side] + flows[other]) ** 2
            elif points[start, 1] + points[end, 1] in (0.0, 2.0):  # bottom and top have no flow
                squares[cell] += flows[side] ** 2
            earlier[side], latest[start] = latest[start], side
    return squares


def uniform_places(points, n):
    """The number of the cell that holds each point, were the n × n mesh numbered row by row."""
    square, inside = np.divmod(points * n, 1)
    return 2 * (square @ [1, n]).astype(np.intp) + (inside[:, 1] > inside[:, 0])


def squared_error(reference, triangles, values):
    """‖u_ref − u‖² in H¹ by the midpoint rule on the reference cells.

    `reference` holds u_ref at the vertices of its grid, as [row, column]. Its midpoints lie on a
    lattice, so each triangle lists those inside it and nothing is searched for.
    """
    gradients = triangles.gradients(values)
    offsets = values[triangles.cells].mean(axis=1) - (gradients * triangles.midpoints).sum(axis=1)
    n = len(reference) - 1
    total, count = _sum_over_midpoints(
        reference, triangles.points[triangles.cells] * n, offsets, gradients
    )
    assert count == 2 * n**2, "each midpoint must lie in exactly one triangle"
    return total / count


@numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def _sum_over_midpoints(u, corners, offsets, gradients):
    n = len(u) - 1
    h, total, count = 1 / n, 0.0, 0
    for cell in range(len(corners)):
        x, y, (gx, gy) = corners[cell, :, 0], corners[cell, :, 1], gradients[cell]
        for upper in range(2):
            dx, dy = (2 - upper) / 3, (1 + upper) / 3
            # Bisection sends edges through midpoints; a nudge gives each of those to one side.
            nudged = dx + 1e-9
            for row in range(int(np.ceil(y.min() - dy)), int(np.ceil(y.max() - dy))):
                left, right = _chord(x, y, row + dy)
                first, end = int(np.ceil(left - nudged)), int(np.ceil(right - nudged))
                below, above = u[row, first : end + 1], u[row + 1, first : end + 1]
                side = above if upper else below
                start = offsets[cell] + h * (gx * (first + dx) + gy * (row + dy))
                for k in range(end - first):
                    ux = side[k + 1] - side[k]
                    uy = above[k + 1] - below[k] - ux
                    difference = below[k] + ux * dx + uy * dy - (start + h * gx * k)
                    total += difference**2 + (n * ux - gx) ** 2 + (n * uy - gy) ** 2
                count += end - first
    return total, count


@numba.njit(error_model="numpy")
def _chord(x, y, height):
    left, right = np.inf, -np.inf
    for i in range(3):
        if (y[i] < height) != (y[i - 1] < height):
            crossing = x[i] + (height - y[i]) * (x[i - 1] - x[i]) / (y[i - 1] - y[i])
            left, right = min(left, crossing), max(right, crossing)
    return left, right
