"""What the finite element layer sees of a sample: functions of position, and their interfaces."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from gslf_uq.arrays import Floats, Indices, Mask
from gslf_uq.meshes.sample_ids import ALONE, PerSample, SampleIds


@dataclass(frozen=True, eq=False)
class Sites:
    """Points at which data are wanted.

    Attributes:
        x: Coordinates, of shape (d, n).
        roots: For each point, the cell or boundary facet of the level-1 mesh that holds it.
        lasting: Whether all samples visit these points, so that preparing for them pays.
        bands: On a fitted mesh, the value that each level-set function is to take at the points,
            so that a piece lies wholly on its own side of every interface.
        base: Sites of a fixed mesh whose points these repeat, except at `moved`.
        moved: The positions at which these differ from `base`, or go beyond it.
        sample_ids: In a batch, the sample that is wanted at each point.
        original: In a batch, lasting sites that these repeat for one sample after another.
        cache: For the sample to keep what depends on the points alone.
    """

    x: Floats
    roots: Indices
    lasting: bool = False
    bands: Mapping[str, Floats] = field(default_factory=dict)
    base: "Sites | None" = None
    moved: Indices | None = None
    sample_ids: SampleIds = ALONE
    original: "Sites | None" = None
    cache: dict[Any, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.x.shape[1]


@dataclass(frozen=True, eq=False)
class Simplices:
    """Cells, facets or segments of lines, each within the level-1 cell or facet `roots[i]`."""

    vertices: Sites
    corners: Indices
    roots: Indices
    cache: dict[Any, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.corners)

    @cached_property
    def x(self) -> Floats:
        """The corners' coordinates, of shape (d, simplices, corners)."""
        return self.vertices.x[:, self.corners]

    @cached_property
    def midpoints(self) -> Sites:
        return Sites(self.x.mean(axis=2), self.roots)


@dataclass(frozen=True)
class LevelSet:
    """A continuous function, and the levels between two bounds at which the data jump.

    Attributes:
        levels: For a batch it takes bounds for each sample, and may give each a row of its own,
            filled up with infinity.
        needs: Earlier level sets across whose levels the function itself jumps. It is continuous
            on sites whose `bands` for those are the same throughout.
        used: In which of some simplices the data depend on it, or None for all.
    """

    function: Callable[[Sites], Floats]
    levels: Callable[[PerSample, PerSample], Floats]
    needs: tuple[str, ...] = ()
    used: Callable[[Simplices], Mask | None] = lambda simplices: None


class Jumping(Protocol):
    """A sample that tells where it jumps, which is all that fitting a mesh needs."""

    def level_sets(self) -> Mapping[str, LevelSet]: ...


class Integrand(Jumping, Protocol):
    """One datum of a sample, with the bounds and jumps that adaptive quadrature needs."""

    def __call__(self, sites: Sites) -> Floats: ...

    def bounds(self, simplices: Simplices) -> tuple[Floats, Floats]:
        """The least and greatest value on each, as far as a formula and its fields tell."""
        ...

    @property
    def is_random(self) -> bool: ...


@dataclass(frozen=True)
class SharpLoad:
    """A source or inflow too narrow for a fixed rule.

    Attributes:
        size: The usual integral of its modulus.
        key: The same for all samples of this load.
    """

    integrand: Integrand
    size: float
    key: Hashable


class Sample(Jumping, Protocol):
    """The flow's data in one realisation, or a batch: a value per site, or one for all."""

    @property
    def source_varies(self) -> bool:
        """Whether the source is anything but a constant on each level-1 cell."""
        ...

    def coefficient(self, sites: Sites) -> Floats: ...

    def source(self, sites: Sites) -> Floats: ...

    def boundary_value(self, sites: Sites) -> Floats:
        """u on Dirichlet facets, the stage on Robin facets, and a n·∇u on the others."""
        ...

    def datum(self, name: str) -> Integrand:
        """The data of the further `Terms`, by the names that they give."""
        ...

    def sharp(self, load: str) -> SharpLoad | None: ...
