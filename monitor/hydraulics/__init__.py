"""Measuring structures: head to discharge, on scalars and arrays, in SI units. Needs numpy alone."""

from monitor.base.quality import Flag, Regime
from monitor.hydraulics.broad_crested import BroadCrestedWeir
from monitor.hydraulics.cipolletti import CipollettiWeir
from monitor.hydraulics.circular import CircularWeir
from monitor.hydraulics.compound import CompoundWeir
from monitor.hydraulics.energy import EnergyBalance, energy_balance
from monitor.hydraulics.fitting import Fit, fit_power_law, fit_quadratic
from monitor.hydraulics.manning import ManningChannel
from monitor.hydraulics.orifice import Orifice
from monitor.hydraulics.parshall import ParshallFlume
from monitor.hydraulics.pipe_weir import PipeWeir
from monitor.hydraulics.power_law import PowerLaw, Segment
from monitor.hydraulics.separator import Separator
from monitor.hydraulics.sharp_crested import SharpCrestedWeir
from monitor.hydraulics.structure import Rating, Structure
from monitor.hydraulics.table import RatingTable
from monitor.hydraulics.v_notch import VNotch
from monitor.hydraulics.water import capillary_height_m, scale_effect_number

__all__ = [
    "BroadCrestedWeir",
    "CipollettiWeir",
    "CircularWeir",
    "CompoundWeir",
    "EnergyBalance",
    "Fit",
    "Flag",
    "ManningChannel",
    "Orifice",
    "ParshallFlume",
    "PipeWeir",
    "PowerLaw",
    "Rating",
    "RatingTable",
    "Regime",
    "Segment",
    "Separator",
    "SharpCrestedWeir",
    "Structure",
    "VNotch",
    "capillary_height_m",
    "energy_balance",
    "fit_power_law",
    "fit_quadratic",
    "scale_effect_number",
]
