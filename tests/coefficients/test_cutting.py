"""Properties of the cut mesh, checked without the cutter's own bookkeeping."""

import itertools
import math

import numpy as np
import pytest
from scipy.spatial import Delaunay

from gslf_uq.coefficients.cutting import cut
from gslf_uq.errors import InputError


def facet_counts(cells):
    sides = [np.delete(cells, i, axis=1) for i in range(cells.shape[1])]
    return np.unique(np.sort(np.vstack(sides), axis=1), axis=0, return_counts=True)


def with_facets(points, cells):
    facets, counts = facet_counts(cells)
    return points, cells.astype(np.int32), facets[counts == 1].astype(np.int32)


def box(d, n):
    """Kuhn's triangulation of the unit cube."""
    index = np.indices((n + 1,) * d).reshape(d, -1).T
    origins = np.flatnonzero((index < n).all(axis=1))
    paths = [np.cumsum([0, *steps]) for steps in itertools.permutations((n + 1) ** np.arange(d))]
    return with_facets(index / n, np.vstack([origins[:, None] + path for path in paths]))


def unstructured(d, n, rng):
    corners = np.indices((2,) * d).reshape(d, -1).T
    points = np.vstack((corners, rng.uniform(0.03, 0.97, (n**d, d))))
    if d == 1:
        order = points[:, 0].argsort()
        cells = np.column_stack((order[:-1], order[1:]))
    else:
        cells = Delaunay(points).simplices
    return with_facets(points, rng.permuted(cells, axis=1))


def spans(points, simplices):
    return points[simplices[:, 1:]] - points[simplices[:, :1]]


def volumes(points, simplices):
    edges = spans(points, simplices)
    k, d = edges.shape[1:]
    minors = [np.linalg.det(edges[:, :, axes]) for axes in itertools.combinations(range(d), k)]
    return np.linalg.norm(minors, axis=0) / math.factorial(k)


def cofactor_volumes(points, cells):
    """As a finite element kernel computes them, which is less stable than by elimination."""
    edges = spans(points, cells)
    d = edges.shape[1]
    padded = np.tile(np.eye(3), (len(cells), 1, 1))
    padded[:, :d, :d] = edges
    u, v, w = padded.transpose(2, 0, 1)
    return abs(np.einsum("ij,ij->i", u, np.cross(v, w))) / math.factorial(d)


def extended(result, values):
    return result.extend(np.asarray(values, float))


def was_cut(result):
    return np.flatnonzero(np.bincount(result.parent) > 1)


def checked_cut(mesh, level_sets, slack=1e-6):
    points, cells, facets = mesh
    result = cut(*mesh, level_sets)
    m = len(cells)

    assert np.array_equal(result.points[: len(points)], points)
    assert np.array_equal(result.parent[:m], np.arange(m))
    whole = np.setdiff1d(np.arange(m), was_cut(result))
    assert np.array_equal(result.cells[whole], cells[whole])
    assert len(np.unique(result.cells)) == len(result.points)
    for name in ("cells", "parent", "facets", "facet_parent"):
        assert getattr(result, name).dtype == np.int32

    sides, counts = facet_counts(result.cells)
    assert counts.max() <= 2
    assert sorted(np.sort(result.facets).tolist()) == sides[counts == 1].tolist()

    volume = volumes(result.points, result.cells)
    assert volume.min() > 0
    np.testing.assert_allclose(cofactor_volumes(result.points, result.cells), volume, rtol=0.1)
    np.testing.assert_allclose(np.bincount(result.parent, volume), volumes(points, cells), 1e-9)
    area = np.bincount(result.facet_parent, volumes(result.points, result.facets))
    np.testing.assert_allclose(area, volumes(points, facets), 1e-9)

    np.testing.assert_allclose(extended(result, points), result.points, rtol=1e-14, atol=1e-14)
    weights = result.extend(np.eye(len(points)))
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert (weights >= 0).all()

    for (values, levels), inside in zip(level_sets, result.band_values, strict=True):
        assert not np.isin(inside, levels).any()
        bounds = np.concatenate(([-np.inf], levels, [np.inf]))
        band = np.searchsorted(levels, inside)
        corners = extended(result, values)[result.cells]
        tolerance = slack * (abs(values).max() or 1)
        assert (corners.min(axis=1) >= bounds[band] - tolerance).all()
        assert (corners.max(axis=1) <= bounds[band + 1] + tolerance).all()
        np.testing.assert_allclose(inside, corners.mean(axis=1), rtol=0, atol=tolerance)
    return result


def band_volumes(result, levels, which=0):
    band = np.searchsorted(levels, result.band_values[which])
    return np.bincount(band, volumes(result.points, result.cells), len(levels) + 1)


def volume_below(d, level):
    """The volume of x₁ + … + x_d < level in the unit cube (the Irwin–Hall law)."""
    terms = [(-1) ** k * math.comb(d, k) * np.maximum(level - k, 0) ** d for k in range(d + 1)]
    return sum(terms) / math.factorial(d)


@pytest.fixture(params=itertools.product((1, 2, 3), ("box", "unstructured")), ids=str)
def mesh(request):
    d, kind = request.param
    n = {1: 12, 2: 6, 3: 3}[d]
    return box(d, n) if kind == "box" else unstructured(d, n, np.random.default_rng(d))


@pytest.mark.parametrize("counts", [(1,), (4,), (40,), (3, 3), (2, 0, 1, 2)], ids=str)
def test_rough_functions(mesh, counts):
    rng = np.random.default_rng(counts)
    sets = [(rng.normal(size=len(mesh[0])), np.sort(rng.normal(size=k))) for k in counts]
    assert len(was_cut(checked_cut(mesh, sets))) > 0


@pytest.mark.parametrize("offset", [0, 1e-16, 1e-12, 3e-9, 1e-8, 3e-7, 1e-6, 1e-4])
def test_levels_through_and_next_to_vertices_edges_and_faces(mesh, offset):
    rng = np.random.default_rng(1)
    n = len(mesh[0])
    values = rng.integers(-2, 3, n) + offset * rng.integers(-2, 3, n)
    result = checked_cut(mesh, [(values, np.array([-1, 0, offset, 0.5, 1]))])
    # One function leaves volumes that can be computed from any corner.
    volume = volumes(result.points, result.cells)
    for shift in range(mesh[1].shape[1]):
        assert (cofactor_volumes(result.points, np.roll(result.cells, shift, 1)) > volume / 2).all()


@pytest.mark.parametrize("seed", range(4))
def test_slivers_of_several_functions_multiply(mesh, seed):
    rng = np.random.default_rng(seed)
    n = len(mesh[0])
    sets = []
    for _ in range(2 + seed % 2):
        values = rng.integers(-1, 2, n) + rng.normal(size=n) * 10 ** rng.uniform(-12, 0, n)
        sets.append((values, np.array([0, 10 ** rng.uniform(-9, -5)])))
    checked_cut(mesh, sets, slack=2)  # Validity comes first here, at any cost in position.


def test_band_volumes_match_the_closed_form(mesh):
    d = mesh[0].shape[1]
    levels = d * np.array([0.1, 1 / 3, 1 / 3 + 1e-7, 0.45, 0.45 + 1e-7, 0.5, 0.52, 0.9])
    result = checked_cut(mesh, [(mesh[0].sum(axis=1), levels)])
    exact = np.diff(volume_below(d, np.concatenate(([0], levels, [d]))))
    np.testing.assert_allclose(band_volumes(result, levels), exact, rtol=1e-6)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("shift", [0, 1e-10, -1e-8, -5e-8, -2e-7, 0.1])
def test_a_thin_barrier_keeps_its_volume_and_has_no_hole(d, shift):
    mesh = box(d, 4)
    levels = 0.5 + shift + np.array([0, 0.25e-6])
    result = checked_cut(mesh, [(mesh[0][:, 0], levels)])
    assert band_volumes(result, levels)[1] == pytest.approx(0.25e-6, rel=1e-6)
    band = np.searchsorted(levels, result.band_values[0])
    assert not np.intersect1d(result.cells[band == 0], result.cells[band == 2]).size


@pytest.mark.parametrize("d", [2, 3])
def test_thin_barriers_cross(d):
    mesh = box(d, 3)
    sets = [(mesh[0][:, i], at + np.array([0, 1e-6 / 3])) for i, at in enumerate((0.41, 0.55))]
    result = checked_cut(mesh, sets)
    for i, (_, levels) in enumerate(sets):
        assert band_volumes(result, levels, i)[1] == pytest.approx(1e-6 / 3, rel=1e-6)


def test_levels_too_close_are_merged(mesh):
    values = mesh[0].sum(axis=1)
    merged = checked_cut(mesh, [(values, np.array([0.4, 0.4, 0.4 + 1e-13]))])
    assert np.array_equal(merged.cells, cut(*mesh, [(values, np.array([0.4]))]).cells)


def test_coinciding_level_sets_add_nothing(mesh):
    values = np.random.default_rng(2).normal(size=len(mesh[0]))
    levels = np.array([-0.3, 0.1, 0.4])
    once = cut(*mesh, [(values, levels)])
    for sets in (
        [(values, levels), (values.copy(), levels)],
        [(values, levels[:2]), (values, levels[1:])],
        [(values, levels), (7 - 3 * values, 7 - 3 * levels[::-1])],
    ):
        assert np.array_equal(checked_cut(mesh, sets).cells, once.cells)


def test_nothing_to_cut(mesh):
    x = mesh[0][:, 0]
    sets = [(x, []), (x, [-1, 0, 1, 1e12]), (0 * x, [0]), (0 * x + 0.1, [0.1, 0.1])]
    assert checked_cut(mesh, []).band_values == ()
    result = checked_cut(mesh, sets)
    assert was_cut(result).size == 0
    assert len(result.points) == len(x)
    assert (result.band_values[2] > 0).all()
    assert (result.band_values[3] > 0.1).all()


@pytest.mark.parametrize(("scale", "origin"), [(1e-6, 0), (1e6, 0), (1, 1e3)])
def test_units_do_not_matter(mesh, scale, origin):
    points, cells, facets = mesh
    values, levels = np.random.default_rng(3).normal(size=len(points)), np.array([0, 1e-5, 0.5])
    moved = cut(points * scale + origin, cells, facets, [(values / scale, levels / scale)])
    expected = band_volumes(cut(*mesh, [(values, levels)]), levels) * scale ** points.shape[1]
    np.testing.assert_allclose(band_volumes(moved, levels / scale), expected, rtol=1e-6)


def test_the_inputs_are_left_alone_and_the_result_repeats(mesh):
    values = np.random.default_rng(4).normal(size=len(mesh[0]))
    inputs = [*mesh, values, np.array([0, 0.2])]
    copies = [array.copy() for array in inputs]
    first, second = (cut(*inputs[:3], [inputs[3:]]) for _ in range(2))
    assert all(map(np.array_equal, inputs, copies))
    assert np.array_equal(first.cells, second.cells)
    assert np.array_equal(first.points, second.points)


def largest_angle(points, triangles):
    z = (points @ [1, 1j])[np.asarray(triangles)]
    return abs(np.angle((np.roll(z, 1, 1) - z) / (np.roll(z, -1, 1) - z))).max()


def triangulations(ring):
    if len(ring) < 3:
        yield []
    for i in range(1, len(ring) - 1):
        for left, right in itertools.product(*map(triangulations, (ring[: i + 1], ring[i:]))):
            yield [*left, *right, (ring[0], ring[i], ring[-1])]


def test_polygons_are_split_with_the_least_largest_angle():
    rng = np.random.default_rng(5)
    mesh = unstructured(2, 7, rng)
    levels = np.array([-0.6, -0.1, 0, 0.7])
    result = checked_cut(mesh, [(rng.normal(size=len(mesh[0])), levels)])
    weights = result.extend(np.eye(count := len(mesh[0])))[count:]
    assert (np.count_nonzero(weights, axis=1) == 2).all()  # New points lie on old edges.
    polygon = 5 * result.parent + np.searchsorted(levels, result.band_values[0])
    sizes = set()
    for label in np.unique(polygon):
        pieces = result.cells[polygon == label]
        ring = np.unique(pieces)
        z = result.points[ring] @ [1, 1j]
        ring = ring[np.angle(z - z.mean()).argsort()]
        best = min(largest_angle(result.points, option) for option in triangulations(ring))
        assert largest_angle(result.points, pieces) == pytest.approx(best, abs=1e-9)
        sizes.add(len(ring))
    assert sizes == {3, 4, 5}


def gradient_errors(points, cells):
    """The volume of each cell, and the error in the gradient of the interpolant of |x|²."""
    values = (points**2).sum(axis=1)
    rise = values[cells[:, 1:]] - values[cells[:, :1]]
    gradient = np.linalg.solve(spans(points, cells), rise[..., None])[..., 0]
    deviation = gradient[:, None] - 2 * points[cells]
    k = cells.shape[1]
    mean_square = ((deviation**2).sum((1, 2)) + (deviation.sum(1) ** 2).sum(1)) / (k * (k + 1))
    return volumes(points, cells), mean_square


@pytest.mark.parametrize(("d", "sizes"), [(2, (16, 32, 64)), (3, (6, 12, 24))])
def test_pieces_interpolate_at_first_order_and_about_as_well_as_their_parents(d, sizes):
    errors = []
    for n in sizes:
        points, cells, facets = box(d, n)
        radius = np.linalg.norm(points - [0.47, 0.52, 0.51][:d], axis=1)
        result = cut(points, cells, facets, [(radius, np.array([0.23, 0.41]))])
        pieces = result.cells[np.isin(result.parent, was_cut(result))]
        volume, error = gradient_errors(result.points, pieces)
        parents = np.dot(*gradient_errors(points, cells[was_cut(result)]))
        assert np.sqrt(volume @ error / parents) < {2: 1, 3: 1.15}[d]
        errors.append(np.sqrt(volume @ error / volume.sum()))
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] > 0.9


def test_one_level_leaves_no_flat_dihedral_angles():
    points, cells, facets = box(3, 12)
    radius = np.linalg.norm(points - [0.47, 0.52, 0.51], axis=1)
    result = cut(points, cells, facets, [(radius, np.array([0.37]))])
    normals = np.linalg.inv(spans(result.points, result.cells)).transpose(0, 2, 1)
    normals = np.concatenate((normals, -normals.sum(axis=1, keepdims=True)), axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    cosines = -(normals @ normals.transpose(0, 2, 1))[:, *np.triu_indices(4, 1)]
    assert np.degrees(np.arccos(cosines.min())) < 165


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": np.zeros((4, 4))}, "points must have shape"),
        ({"cells": [[0, 1]]}, "cells must have 3 columns"),
        ({"cells": [[0, 1, 4]]}, "cells must hold vertex numbers"),
        ({"facets": [[0, -1]]}, "facets must hold vertex numbers"),
        ({"facets": [[1, 2]]}, "not a facet of any cell"),
        ({"level_sets": [([0, 1, 2], [0.5])]}, "one finite value"),
        ({"level_sets": [([0, 1, 2, np.nan], [0.5])]}, "one finite value"),
        ({"level_sets": [([0, 1, 2, 3], [2, 1])]}, "ascending"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = dict(zip(("points", "cells", "facets"), box(2, 1), strict=True))
    with pytest.raises(InputError, match=message):
        cut(**arguments | {"level_sets": [([0, 1, 2, 3], [1.5])]} | change)


@pytest.mark.parametrize("shape", ["waves", "planes"])
@pytest.mark.parametrize(("d", "n"), [(2, 6), (3, 3)])
def test_rounding_changes_no_piece(d, n, shape):
    points, cells, facets = box(d, n)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        functions = np.sin(rng.normal(0, 3, (2, d)) @ points.T)
        if shape == "planes":  # along the axes and the diagonals, where all is symmetric
            functions = np.array([points[:, 0], points.sum(axis=1) / d])
        levels = np.sort(rng.uniform(0, 1, (2, 5)))
        exact, rounded = (
            cut(points, cells, facets, [*zip(values, levels, strict=True)])
            for values in (functions, functions * (1 + 2e-16 * rng.normal(size=functions.shape)))
        )
        np.testing.assert_array_equal(exact.cells, rounded.cells)
