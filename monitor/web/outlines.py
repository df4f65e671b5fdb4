"""Each structure's cross-section, looking downstream: in metres from the middle of the invert."""

import math
from typing import NamedTuple

from monitor import hydraulics
from monitor.hydraulics import Structure

Point = tuple[float, float]
Shape = list[Point]


class Outline(NamedTuple):
    channel: Shape
    plate: tuple[Shape, ...] = ()  # Any after the first is a hole in it.
    is_closed: bool = False
    is_known: bool = True  # A rating that is only numbers says nothing of the shape.

    @property
    def width_m(self) -> float:
        return 2 * max(x for x, _ in self.channel)


def _mirrored(*right: Point) -> Shape:
    """A whole shape from its right half, which is given from the middle outward."""
    return [*((-x, y) for x, y in reversed(right)), *right]


def _circle(diameter_m: float, bottom_m: float = 0.0, up_to_m: float = math.inf) -> Shape:
    radius_m = diameter_m / 2
    reach = math.acos(max(1 - up_to_m / radius_m, -1.0))
    angles = (reach * (step / 40 - 1) for step in range(81))
    return [(radius_m * math.sin(angle), bottom_m + radius_m * (1 - math.cos(angle))) for angle in angles]


def usual_depth_m(structure: Structure) -> float:
    """How much of its height the drawing shows, until the water stands higher."""
    crest_m = structure.crest_height_m
    _, high_m = structure.head_range_m
    match structure:
        case _ if structure.surcharge_head_m is not None:
            return crest_m + structure.surcharge_head_m + structure.shift_m
        case hydraulics.CircularWeir() | hydraulics.Orifice():
            return crest_m + 1.6 * (structure.diameter_m or getattr(structure, "height_m", 0.0))
        case hydraulics.CompoundWeir():
            return crest_m + 2 * structure.notch_depth_m
    return crest_m + max(min(high_m, max(crest_m, 0.4)), 0.1)


def outline(structure: Structure, top_m: float) -> Outline:
    crest_m = structure.crest_height_m

    def box(width_m: float) -> Shape:
        return _mirrored((width_m / 2, 0.0), (width_m / 2, top_m))

    def notched(width_m: float, *edge: Point) -> Outline:
        """A channel with a notched plate. `edge` is the right half of the opening, up to the top."""
        plate = [
            (-width_m / 2, 0.0),
            (-width_m / 2, top_m),
            *_mirrored(*edge),
            (width_m / 2, top_m),
            (width_m / 2, 0.0),
        ]
        return Outline(box(width_m), (plate,))

    def sill(width_m: float) -> Shape:
        return _mirrored((width_m / 2, 0.0), (width_m / 2, crest_m))

    rise_m = top_m - crest_m
    match structure:
        case hydraulics.PipeWeir(diameter_m=diameter_m):
            return Outline(_circle(diameter_m), (_circle(diameter_m, up_to_m=crest_m),), is_closed=True)
        case hydraulics.SharpCrestedWeir(width_m=width_m):
            return notched(structure.channel_width_m or width_m, (width_m / 2, crest_m), (width_m / 2, top_m))
        case hydraulics.VNotch():
            slope = math.tan(math.radians(structure.angle_deg / 2))
            width_m = structure.channel_width_m or 2.6 * slope * rise_m
            half_m = min(slope * rise_m, width_m / 2)
            return notched(width_m, (0.0, crest_m), (half_m, crest_m + half_m / slope), (half_m, top_m))
        case hydraulics.CipollettiWeir(width_m=width_m):
            return notched(1.3 * width_m + rise_m, (width_m / 2, crest_m), (width_m / 2 + rise_m / 4, top_m))
        case hydraulics.CompoundWeir(width_m=width_m, notch_depth_m=depth_m):
            half_m = depth_m * math.tan(math.radians(structure.angle_deg / 2))
            step_m = crest_m + depth_m
            return notched(1.3 * width_m, (0.0, crest_m), (half_m, step_m), (width_m / 2, step_m), (width_m / 2, top_m))
        case hydraulics.CircularWeir(diameter_m=diameter_m) | hydraulics.Orifice(diameter_m=float(diameter_m)):
            return Outline(box(2 * diameter_m), (box(2 * diameter_m), _circle(diameter_m, crest_m)))
        case hydraulics.Orifice(width_m=float(width_m), height_m=float(height_m)):
            hole = _mirrored((width_m / 2, crest_m), (width_m / 2, crest_m + height_m))
            return Outline(box(1.8 * width_m), (box(1.8 * width_m), hole))
        case hydraulics.BroadCrestedWeir(width_m=width_m):
            return Outline(box(width_m), (sill(width_m),))
        case hydraulics.ParshallFlume(throat_m=throat_m):
            return notched(1.2 * throat_m + min(2 * throat_m, 0.48), (throat_m / 2, crest_m), (throat_m / 2, top_m))
        case hydraulics.ManningChannel(diameter_m=float(diameter_m)):
            return Outline(_circle(diameter_m, crest_m), is_closed=True)
        case hydraulics.ManningChannel():
            half_m = (structure.width_m or 0.0) / 2
            return Outline(_mirrored((half_m, crest_m), (half_m + structure.side_slope * rise_m, top_m)))
    return Outline(box(1.3 * top_m), (sill(1.3 * top_m),) if crest_m else (), is_known=False)
