"""The keys of each type of structure that is given by its sizes."""

from typing import Annotated

from pydantic import PlainValidator

from monitor.base.units import Quantity
from monitor.config import nominal
from monitor.config.own_ratings import PowerLawSection, TableSection
from monitor.config.section import Angle, Length, Number, Ratio, Size, spelt
from monitor.config.structures import StructureSection

Formula = Annotated[str, PlainValidator(spelt)]
Bore = Annotated[Quantity, PlainValidator(nominal.measured_bore)]


class ThinPlateSection(StructureSection):
    detachment_head_m: Length | None = None


class PipeWeirSection(ThinPlateSection):
    crest_height_m: Length
    diameter_m: Annotated[Quantity, PlainValidator(nominal.bore)]
    slope: Ratio | None = None
    sensor_upstream_m: Size | None = None
    coefficients: list[Number] | None = None
    calibrated_heads_m: list[Length] | None = None
    extrapolated_uncertainty: list[Ratio] | None = None


class SharpCrestedSection(ThinPlateSection):
    crest_height_m: Length
    width_m: Length
    channel_width_m: Length | None = None
    formula: Formula | None = None


class VNotchSection(ThinPlateSection):
    angle_deg: Angle
    formula: Formula | None = None
    channel_width_m: Length | None = None
    discharge_coefficient: Number | None = None


class CipollettiSection(ThinPlateSection):
    width_m: Length


class CompoundSection(ThinPlateSection):
    angle_deg: Angle
    notch_depth_m: Length
    width_m: Length


class CircularSection(ThinPlateSection):
    diameter_m: Bore


class BroadCrestedSection(StructureSection):
    crest_height_m: Length
    width_m: Length
    length_m: Length
    formula: Formula | None = None


class ParshallSection(StructureSection):
    throat_m: Length


class ManningSection(StructureSection):
    roughness: Number
    slope: Ratio
    diameter_m: Bore | None = None
    width_m: Length | None = None
    side_slope: Number | None = None


class OrificeSection(StructureSection):
    diameter_m: Bore | None = None
    width_m: Length | None = None
    height_m: Length | None = None
    discharge_coefficient: Number | None = None


STRUCTURE_SECTIONS: dict[str, type[StructureSection]] = {
    "pipe-weir": PipeWeirSection,
    "sharp-crested": SharpCrestedSection,
    "v-notch": VNotchSection,
    "cipolletti": CipollettiSection,
    "compound": CompoundSection,
    "circular": CircularSection,
    "broad-crested": BroadCrestedSection,
    "parshall": ParshallSection,
    "manning": ManningSection,
    "orifice": OrificeSection,
    "power-law": PowerLawSection,
    "table": TableSection,
    "none": StructureSection,
}
