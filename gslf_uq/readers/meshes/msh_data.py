"""The $ElementData of a .msh file."""

import re
from dataclasses import replace

import numpy as np

from gslf_uq.arrays import Floats
from gslf_uq.errors import InputError
from gslf_uq.readers.meshes.msh_sections import MshFile, decode
from gslf_uq.readers.meshes.raw import Block, components

#: In a block's data, until they are matched: the numbers of its elements in the file.
NUMBERS = ""
_LINE = re.compile(rb"\s*([^\n]*)\n")


def with_element_data(
    blocks: list[Block], file: MshFile, bodies: list[bytes], notes: list[str]
) -> list[Block]:
    """Of several steps in time the first is used. Data that cannot be read only get a note."""
    if not bodies:
        return [replace(block, data={}) for block in blocks]
    numbers = np.concatenate([block.data[NUMBERS] for block in blocks])
    order, steps = np.argsort(numbers), dict[str, int]()
    arrays: dict[str, Floats] = {}
    for body in bodies if len(numbers) else ():
        try:
            name, step, elements, values = _section(file, body)
        except (InputError, ValueError, IndexError):
            notes.append("A section $ElementData is damaged, and is left out.")
            continue
        if steps.setdefault(name, step) != step or not len(elements):
            continue
        rows = order[numbers[order].searchsorted(elements).clip(max=len(order) - 1)]
        found = numbers[rows] == elements
        for key, column in components(name, values).items():
            arrays.setdefault(key, np.full(len(numbers), np.nan))[rows[found]] = column[found]
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    return [
        replace(block, data={name: values[start:end] for name, values in arrays.items()})
        for block, start, end in zip(blocks, starts, starts[1:], strict=False)
    ]


def _section(file: MshFile, body: bytes) -> tuple[str, int, Floats, Floats]:
    """Its name, its step in time, its elements, and a row of values for each."""
    position = 0

    def line() -> bytes:
        nonlocal position
        if (found := _LINE.match(body, position)) is None:
            raise ValueError
        position = found.end()
        return found[1].strip()

    texts, _, integers = ([line() for _ in range(int(line()))] for _ in range(3))
    step, width, count = map(int, integers[:3])
    numbers = file.numbers(body[position:])
    if file.binary:
        records = numbers.take(count, np.dtype([("element", "i4"), ("values", "f8", (width,))]))
        elements, values = records["element"], records["values"]
    else:
        rows = numbers.floats(count * (1 + width)).reshape(count, 1 + width)
        elements, values = rows[:, 0], rows[:, 1:]
    numbers.finish()
    return decode(texts[0].strip(b'"')), step, elements, values
