// What the chart says: its figures, its marks and its read-out.
"use strict";

function chartWords(scales, clock) {
  const NAMES = { level: "Level", flow: "Flow", pressure: "Air pressure", temperature: "Air temperature" };
  const STRETCHES = { bypass: "Bypassing", spill: "Spilling", surcharge: "Pipe full", gap: "No data" };
  const FINEST_M3S = 1.001e-6;
  const decimalsFor = (value, digits) => digits - 1 - Math.floor(Math.log10(Math.abs(value)));

  function fixed(value, decimals, toWhole = Math.round) {
    const rounded = toWhole(Number((value * 10 ** decimals).toFixed(9))) / 10 ** decimals;
    return (rounded || 0).toFixed(Math.min(Math.max(decimals, 0), 20)).replace("-", "−");
  }

  // A flow is rounded as in rounding.py.
  function figure(quantity, si, marginSi) {
    const { unit, size, decimals } = scales[quantity];
    const value = si / size;
    if (quantity !== "flow") return `${fixed(value, decimals ?? decimalsFor(value || 1, 5))} ${unit}`;
    const margin = (marginSi ?? 0) / size;
    if (margin > value) return `${Number(value.toPrecision(2))} ${unit} (0 to ${fixed(value + margin, decimalsFor(value + margin, 2), Math.ceil)})`;
    if (!value) return `0 ${unit}`;
    const finest = Math.min(decimalsFor(value, 3), decimalsFor(FINEST_M3S / size, 1), margin ? decimalsFor(margin, 2) : Infinity);
    const places = Math.max(finest, decimalsFor(value, 1));
    return `${fixed(value, places)}${margin ? ` ± ${fixed(margin, places, Math.ceil)}` : ""} ${unit}`;
  }

  const level = (metres) => figure("level", metres);
  const sentences = (...parts) => parts.filter(Boolean).map((part) => part.replace(/[^.!?]$/, "$&.")).join(" ");

  function leftOutText({ readings, low_m, high_m, why }) {
    const levels = low_m === null ? "" : ` of ${[...new Set([low_m, high_m].map(level))].join(" to ")}`;
    return `${readings > 1 ? `${readings.toLocaleString("en")} readings` : "A reading"}${levels} left out: ${why}.`;
  }

  function visitText({ by, level_m, error_m, cleaned, note }) {
    const error = error_m === null ? "" : `, and the sensor ${level(Math.abs(error_m))} ${error_m < 0 ? "less" : "more"}`;
    return sentences(by ? `Visit by ${by}` : "Visit", level_m !== null && `The rule read ${level(level_m)}${error}`, cleaned && "Cleaned", note);
  }

  // Each has a kind, a stretch of time, the levels at which it is drawn, and its words.
  function marks({ left_out, visits, corrections }) {
    const known = (...levels) => [...new Set(levels)].filter((each) => each !== null);
    return [
      ...corrections.map((each) => ({ kind: "correction", span: [each.from_ms, each.to_ms], levels: [], text: sentences(`Correction ${each.number}: ${each.change}`, each.note) })),
      ...(left_out ?? []).map((each) => ({ kind: "left-out", span: [each.from_ms, each.to_ms], levels: known(each.low_m, each.high_m), text: leftOutText(each) })),
      ...visits.map((each) => ({ kind: "visit", span: [each.time_ms, each.time_ms], levels: known(each.level_m), text: visitText(each) })),
    ];
  }

  function thinning({ source, level, left_out }) {
    if (!left_out) return "Too many readings: levels are 15-minute means, and left-out readings are not marked. Zoom in for both.";
    return [source, level?.source ?? source].every((each) => each === "readings") ? "" : "Highs and lows; zoom in for each reading";
  }

  // The read-out as [class, text] rows. A point is a line and the index of one of its values.
  function readout(atMs, points, stretches, marksHere) {
    const isRough = points.some(({ line }) => line.source && line.source !== "readings");
    const flags = new Set(points.flatMap(({ line, index }) => line.flags?.[index] ?? []));
    return [
      ["soft", isRough ? `About ${clock.text(atMs).slice(0, 16)}` : clock.text(atMs)],
      ...points.map(({ line, index }) => ["value", `${line.label ?? NAMES[line.quantity]} ${figure(line.quantity, line.value[index], line.uncertainty?.[index])}`]),
      ...stretches.filter((kind) => STRETCHES[kind]).map((kind) => [kind === "gap" ? "soft" : "event", STRETCHES[kind]]),
      ...(flags.size ? [["flags", `Flagged: ${[...flags].join(", ").replaceAll("-", " ")}`]] : []),
      ...marksHere.map(({ text }) => ["about-mark", text]),
    ];
  }

  return { figure, marks, thinning, readout, name: (quantity) => NAMES[quantity] };
}
