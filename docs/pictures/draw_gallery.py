"""Make the small pictures of the gallery and the README, from those that the studies draw.

    gslf-uq run studies/throughflow.toml  # likewise dam, aquifer, rare, site_heads and calibration
    gslf-uq sample studies/cookies.toml
    python studies/fields/samples.py
    python examples/subordinated_field.py
    python docs/pictures/draw_gallery.py out

A picture whose sources are missing is left as it is.
"""

import sys
from pathlib import Path

from PIL import Image, ImageOps

HERE = Path(__file__).resolve().parent
WIDTH, GAP, COLOURS = 760, 30, 256
# Parts of a picture: left, top, right and bottom, as shares of its size.
WHOLE, LEFT = (0, 0, 1, 1), (0, 0, 0.52, 1)
MESHES, FLOW = "paraview/sample-0/meshes.png", "paraview/sample-0/flow.png"
PANELS = {
    "front": [(HERE / "site.png", (0.561, 0, 0.98, 0.92)), (HERE / "meshes.png", (0.605, 0, 1, 1))],
    "throughflow": [
        (f"throughflow/{MESHES}", LEFT),
        ("throughflow/plots/distributions.png", (0, 0, 0.335, 1)),
    ],
    "dam": [(f"dam/{MESHES}", (0, 0, 1, 0.49)), (f"dam/{FLOW}", (0, 0.5, 1, 1))],
    "aquifer": [(f"aquifer/{MESHES}", (0, 0, 0.53, 1)), (f"aquifer/{FLOW}", (0, 0.5, 0.52, 1))],
    "cookies": [(f"cookies/{MESHES}", LEFT), (f"cookies/{FLOW}", (0, 0, 0.5, 1))],
    "unconfined": [
        (HERE / "own_pde.png", (0.18, 0.545, 0.445, 0.765)),
        (HERE / "own_pde.png", (0.175, 0.77, 0.445, 1)),
    ],
    "subordinated": [
        (f"subordinated_field/{MESHES}", LEFT),
        (f"subordinated_field/{FLOW}", (0, 0, 0.5, 1)),
    ],
    "fields": [("fields/samples.png", WHOLE)],
    "site_heads": [
        ("site_heads/plots/observations.png", WHOLE),
        ("site_heads/plots/distributions.png", (0.33, 0, 0.655, 1)),
    ],
    "calibration": [
        ("calibration/paraview/sample-1000000000/meshes.png", LEFT),
        ("calibration/paraview/statistics.png", (0.672, 0, 1, 0.335)),
    ],
    "rare": [("rare/plots/thresholds.png", WHOLE)],
}
STACKED = {"dam"}


def cropped(path: Path, part: tuple[float, ...]) -> Image.Image:
    image = Image.open(path).convert("RGB")
    image = image.crop([round(a * n) for a, n in zip(part, image.size * 2, strict=True)])
    return image.crop(ImageOps.invert(image).getbbox())


def side_by_side(panels: list[Image.Image]) -> Image.Image:
    height = max(panel.height for panel in panels)
    panels = [ImageOps.cover(panel, (1, height), Image.LANCZOS) for panel in panels]
    row, left = Image.new("RGB", (sum(p.width + GAP for p in panels) - GAP, height), "white"), 0
    for panel in panels:
        row.paste(panel, (left, 0))
        left += panel.width + GAP
    return row


def stacked(panels: list[Image.Image]) -> Image.Image:
    size = max(p.width for p in panels), sum(p.height + GAP for p in panels) - GAP
    column, top = Image.new("RGB", size, "white"), 0
    for panel in panels:
        column.paste(panel, (0, top))
        top += panel.height + GAP
    return column


def main() -> None:
    runs = Path(sys.argv[1])
    for name, sources in PANELS.items():
        if not all((runs / path).exists() for path, _ in sources):
            print(f"{name}.png is left as it is")
            continue
        join = stacked if name in STACKED else side_by_side
        picture = join([cropped(runs / path, part) for path, part in sources])
        picture.thumbnail((WIDTH, WIDTH // 2), Image.LANCZOS)
        picture = ImageOps.expand(picture, 8, "white").quantize(
            COLOURS, Image.MAXCOVERAGE, kmeans=3
        )
        picture.save(HERE / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
