"""One of every kind of structure and formula."""

from monitor import hydraulics as h
from monitor.hydraulics.sharp_formulas import FORMULAS

_POINTS = tuple((n / 100, 1.38 * (n / 100) ** 2.5) for n in range(60))

STRUCTURES = {
    **{f"pipe {p} mm": h.PipeWeir(diameter_m=0.1534, crest_height_m=p / 1000) for p in (46.5, 63.4, 77.1)},
    **{f"pipe estimate {p} m": h.PipeWeir(diameter_m=0.6, crest_height_m=p) for p in (0.01, 0.25, 0.58)},
    "pipe fitted": h.PipeWeir(
        diameter_m=0.3, crest_height_m=0.1, coefficients=(0.4, 0.25, -0.005), calibrated_heads_m=(0.04, 0.15)
    ),
    **{name: h.SharpCrestedWeir(width_m=1, crest_height_m=0.25, formula=name) for name in FORMULAS},
    **{
        f"contracted {name}": h.SharpCrestedWeir(width_m=1, channel_width_m=5, crest_height_m=0.5, formula=name)
        for name in ("kindsvater-carter", "francis", "bagheri")
    },
    **{
        name: h.BroadCrestedWeir(width_m=1, length_m=0.9, crest_height_m=0.3, formula=name)
        for name in ("hager", "kumin", "zhuk")
    },
    "v-notch": h.VNotch(angle_deg=60),
    "v-notch king": h.VNotch(angle_deg=90, formula="king"),
    "cipolletti": h.CipollettiWeir(width_m=1),
    "compound": h.CompoundWeir(angle_deg=90, notch_depth_m=0.15, width_m=1),
    "circular": h.CircularWeir(diameter_m=0.3),
    "parshall": h.ParshallFlume(throat_m=0.3048),
    "manning pipe": h.ManningChannel(diameter_m=0.3, roughness=0.013, slope=0.005),
    "manning trapezoid": h.ManningChannel(width_m=2, side_slope=1.5, roughness=0.025, slope=0.001),
    "orifice": h.Orifice(diameter_m=0.1),
    "power law": h.PowerLaw(segments=(h.Segment(1, 2), h.Segment(0.6495, 1.5, 0.04, 0.25))),
    "table": h.RatingTable(points=_POINTS),
    "table logarithmic": h.RatingTable(points=_POINTS, interpolation="logarithmic"),
}
IMPLICIT = {"fteley-stearns", "imft", "hager", "kumin", "zhuk"}
