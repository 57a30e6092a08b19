"""Trajectories that MDAnalysis reads in part or not at all: extended XYZ, XDATCAR, GSD, and .gro with many frames."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np

from fluctop.core.errors import FluctopError
from fluctop.recordings.formats.atoms import Request, Snapshot, atom_positions, blamed, extra, flat, stacked
from fluctop.recordings.formats.text import open_text
from fluctop.recordings.formats.trajectory import title_clock
from fluctop.recordings.recording import Positions


def read_extxyz(request: Request) -> Positions:
    ase = extra(request.path, "ase.io", "extended XYZ")
    with blamed(request.path, "extended XYZ"), open_text(request.path) as stream:
        images = ase.iread(stream, ":", format="extxyz")
        first = next(images)
        atoms = stacked(request, map(_from_ase, chain([first], images)), first.pbc)
    return atom_positions(request, atoms)


def read_xdatcar(request: Request) -> Positions:
    path, ase = request.path, extra(request.path, "ase.io", "XDATCAR")
    with blamed(path, "XDATCAR"), open_text(path) as stream:
        titles = [line for line in stream if "onfiguration=" in line]
        stream.seek(0)
        atoms = stacked(request, map(_from_ase, ase.read(stream, ":", format="vasp-xdatcar")))
    if len(titles) != len(atoms.sizes):
        raise FluctopError(f"{path}, frame {len(atoms.sizes) + 1}: the file ends inside a frame. Delete that frame.")
    numbers = [re.search(r"=\s*(\d+)", title) for title in titles]
    gaps = np.diff([int(number[1]) if number else 0 for number in numbers])
    if (gaps > 0).any():
        # VASP counts from 1 in each job, so joined files that go back in number go on in time.
        atoms = replace(atoms, steps=np.r_[0, np.cumsum(np.where(gaps > 0, gaps, np.median(gaps[gaps > 0])))])
    return atom_positions(request, atoms)


def _from_ase(image: Any) -> Snapshot:
    info = {
        key.lower(): float(value) for key, value in image.info.items() if isinstance(value, int | float | np.number)
    }
    types = image.arrays.get("type", image.arrays.get("species_type"))
    return Snapshot(
        image.positions,
        image.cell.array,
        np.array(image.get_chemical_symbols()) if types is None or np.ptp(image.numbers) else types,
        image.arrays.get("id"),
        info.get("timestep", info.get("step", np.nan)),
        info.get("time", np.nan),
    )


def read_gsd(request: Request) -> Positions:
    hoomd = extra(request.path, "gsd.hoomd", "GSD")
    with blamed(request.path, "GSD"), hoomd.open(str(request.path), "r") as frames:
        if len(frames) and frames[0].configuration.dimensions == 2 and "z" in request.axis:
            raise flat(request)
        atoms = stacked(request, map(_from_hoomd, frames))
    if atoms.boxes:  # HOOMD's box is centred on the origin
        atoms = replace(atoms, boxes=replace(atoms.boxes, low=-atoms.boxes.cell.sum(axis=1) / 2), has_origin=True)
    return atom_positions(request, atoms)


def _from_hoomd(frame: Any) -> Snapshot:
    x, y, z, xy, xz, yz = map(float, frame.configuration.box)
    cell = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
    types = np.array(frame.particles.types)[frame.particles.typeid]
    return Snapshot(frame.particles.position, cell, types, step=frame.configuration.step)


def read_gro(request: Request) -> Positions:
    with blamed(request.path, "a .gro file"), open_text(request.path) as stream:
        atoms = stacked(request, _gro_frames(request, stream))
        stream.seek(0)
        first = list(islice(stream, 2, 2 + atoms.sizes[0]))
        residues = {
            "resids": np.array([int(line[:5]) for line in first]),
            "resnames": np.array([line[5:10].strip() for line in first], object),
        }
    return atom_positions(request, replace(atoms, attributes=residues))


def _gro_frames(request: Request, stream: TextIO) -> Iterator[Snapshot]:
    number = 1
    while (head := list(islice(stream, 2))) and "".join(head).strip():
        count = int(head[1]) if len(head) == 2 else 1
        lines = list(islice(stream, count + 1))
        if len(lines) <= count:
            raise FluctopError(f"{request.path}, line {number}: the file ends inside this frame. Delete it.")
        # The columns are fixed, and as wide as the distance between decimal points.
        point = lines[0].index(".", 20)
        width = lines[0].index(".", point + 1) - point
        text = "".join(line[20 : 20 + 3 * width] for line in lines[:-1]).encode()
        position = np.frombuffer(text, f"S{width}").astype(float).reshape(count, 3)
        xx, yy, zz, xy, xz, yx, yz, zx, zy = [*map(float, lines[-1].split()), *[0.0] * 6][:9]
        cell = np.array([[xx, xy, xz], [yx, yy, yz], [zx, zy, zz]])
        step, time = title_clock(head[0])
        yield Snapshot(position, cell, np.array([line[10:15].strip() for line in lines[:-1]]), step=step, time=time)
        number += count + 3
