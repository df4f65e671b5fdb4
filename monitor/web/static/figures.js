// The three charts of a station, as plotly's data and layout. Values come in SI, and colours from the style sheet.
"use strict";

function stationFigures(scales, clock) {
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const scaled = (values, quantity) => values.map((value) => (value === null ? null : value / scales[quantity].size));

  function withMargin(value, margin, unit) {
    if (!margin) return `${Number(value.toPrecision(5))} ${unit}`;
    const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(margin)), 0), 7);
    return `${value.toFixed(decimals)} ± ${margin.toFixed(decimals)} ${unit}`;
  }

  const label = (text, more) => ({ text, showarrow: false, font: { size: 12, color: colour("soft") }, ...more });
  const rule = (more, name, dash) => ({ type: "line", line: { color: colour(name), width: 1.5, dash }, ...more });
  const nominalLabel = (flow) =>
    label(`Qn ${Number(flow.toPrecision(3))} ${scales.flow.unit}`, { xref: "paper", x: 0, xanchor: "left", y: flow, yanchor: "bottom", yshift: 2, bgcolor: colour("card"), font: { size: 12, color: colour("bad") } });

  function layout(unit, { xaxis, yaxis, annotations = [], ...more }) {
    const axis = { gridcolor: colour("grid"), zeroline: false, fixedrange: true, automargin: true, exponentformat: "none" };
    return {
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("soft") },
      margin: { l: 40, r: 10, t: 26, b: 26, pad: 4 },
      showlegend: false,
      dragmode: false,
      hovermode: "x",
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("edge"), align: "left", font: { color: colour("ink"), size: 13 } },
      xaxis: { ...axis, ...xaxis },
      yaxis: { ...axis, nticks: 7, ...yaxis },
      annotations: [label(unit, { xref: "paper", yref: "paper", x: 0, y: 1, xanchor: "right", yanchor: "bottom", yshift: 8, xshift: 4 }), ...annotations],
      ...more,
    };
  }

  const area = (x, y, fillcolor, more) => ({ x, y, fillcolor, mode: "lines", fill: "toself", line: { width: 0 }, hoverinfo: "skip", ...more });

  // A polygon for each unbroken run, since a fill between two lines would bridge the gaps.
  function band(x, y, margins) {
    const xs = [];
    const ys = [];
    let run = [];
    for (let index = 0; index <= x.length; index++) {
      if ((margins[index] ?? null) !== null && y[index] !== null) {
        run.push(index);
      } else if (run.length) {
        const back = [...run].reverse();
        xs.push(...run.map((at) => x[at]), ...back.map((at) => x[at]), null);
        ys.push(...run.map((at) => y[at] + margins[at]), ...back.map((at) => Math.max(y[at] - margins[at], 0)), null);
        run = [];
      }
    }
    return area(xs, ys, colour("band"));
  }

  function curve(x, y, text, width) {
    const isAlone = (index) => (y[index - 1] ?? null) === null && (y[index + 1] ?? null) === null;
    const size = y.map((_, index) => (isAlone(index) || y.length < 60 ? 5 : 0));
    const marker = { size, opacity: 1, line: { width: 0 } };
    const line = { color: colour("water"), width, simplify: false };
    return { x, y, text, line, marker, mode: size.some(Boolean) ? "lines+markers" : "lines", hovertemplate: "%{text}<extra></extra>" };
  }

  function hydrograph(record, [fromMs, toMs], width) {
    const { quantity, stretches, time_ms: x } = record;
    const y = scaled(record.value, quantity);
    const margins = scaled(record.uncertainty, quantity);
    const { unit, size } = scales[quantity];
    const text = y.map((value, at) =>
      value === null ? "" : [`<b>${withMargin(value, margins[at], unit)}</b>`, record.source === "readings" ? clock.text(x[at]) : `about ${clock.text(x[at]).slice(0, 16)}`, record.flags[at].join(", ")].filter(Boolean).join("<br>"),
    );
    const leastMs = (1.5 * (toMs - fromMs)) / width;
    const strips = (spans, low, high, name, more) =>
      area(
        spans.flatMap(([start, end]) => [start, start, ...Array(2).fill(Math.max(end, start + leastMs)), null]),
        spans.flatMap(() => [low, high, high, low, null]),
        colour(name),
        more,
      );
    const hatched = { fillpattern: { shape: "/", size: 7, solidity: 0.14, fgcolor: colour("hatch"), bgcolor: "rgba(0,0,0,0)" } };
    const nominal = record.nominal_flow.map(([x0, x1, flow]) => rule({ x0, x1, yref: "y2", y0: flow / size, y1: flow / size }, "bad", "dash"));
    const known = y.filter((value) => value !== null);
    const highest = Math.max(0, ...y.map((value, at) => value + Math.min(margins[at], value / 4)), ...nominal.map((shape) => shape.y0 * 1.1));
    const range = quantity === "flow" || !known.length ? [-0.05 * (highest || 1), 1.06 * (highest || 1)] : undefined;
    const drawn = layout(unit, {
      // Under a finger, plotly's own drag would stop the page from scrolling.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: { type: "linear", range: [fromMs, toMs + 4 * leastMs], fixedrange: false, tickangle: 0, automargin: false, ...clock.ticks(fromMs, toMs, Math.max(width / 80, 3)) },
      yaxis: { range, autorange: !range, showticklabels: known.length + nominal.length > 0 },
      shapes: nominal,
      annotations: [
        ...nominal.slice(0, 1).map((shape) => ({ ...nominalLabel(shape.y0), yref: "y2" })),
        ...(known.length ? [] : [label("No readings in this period", { xref: "paper", yref: "paper", x: 0.5, y: 0.5, bgcolor: colour("card"), borderpad: 6, font: { size: 15, color: colour("ink") } })]),
      ],
    });
    // The first axis runs from 0 to 1, and carries the stretches behind the line.
    drawn.yaxis2 = { ...drawn.yaxis, overlaying: "y", tickmode: "auto" };
    drawn.yaxis = { range: [0, 1], visible: false, fixedrange: true };
    const data = [
      strips(stretches.gap, 0, 1, "hatch", hatched),
      strips([...stretches.bypass, ...stretches.spill], 0.04, 1, "shade"),
      strips(stretches.surcharge, 0.98, 1, "ink"),
      strips(stretches.flagged, 0, 0.022, "flagged"),
      { ...band(x, y, margins), yaxis: "y2" },
      { ...curve(x, y, text, record.source === "readings" ? 1.7 : 1.1), yaxis: "y2" },
    ];
    return { data, layout: drawn };
  }

  function volumes({ bars, by }, width) {
    const x = bars.map((bar) => bar.label);
    const { unit } = scales.volume;
    const column = (name) => scaled(bars.map((bar) => bar[name]), "volume");
    const treated = column("treated");
    const bypassed = column("bypassed");
    const whole = column("volume");
    const lower = treated.map((value, at) => value ?? whole[at]);
    const tops = lower.map((value, at) => value + bypassed[at]);
    const margins = column("uncertainty");
    const pattern = { shape: "/", size: 6, solidity: 0.25, fgcolor: colour("card"), bgcolor: colour("bad"), fgopacity: 0.7 };
    const stride = Math.ceil(bars.length / Math.max(width / 70, 3));
    const shown = x.filter((_, at) => (x.length - 1 - at) % stride === 0);
    const parts = { day: { day: "numeric", month: "short" }, month: { month: "short", year: "numeric" }, year: { year: "numeric" } }[by];
    const marks = bars.map((bar) => (!bar.coverage ? "?" : bar.coverage < 0.95 ? "*" : ""));
    const highest = Math.max(0, ...tops.map((top, at) => top + margins[at])) || 1;
    const data = [
      { type: "bar", x, y: lower, marker: { color: colour("treated") }, hoverinfo: "skip" },
      { type: "bar", x, y: bypassed, marker: { color: colour("bad"), pattern }, hoverinfo: "skip" },
      {
        x,
        y: tops,
        mode: "markers",
        marker: { opacity: 0 },
        error_y: { array: margins.map((margin) => margin || undefined), color: colour("ink"), thickness: 1, width: bars.length > 40 ? 0 : 3 },
        text: bars.map((bar) => bar.lines.join("<br>")),
        hovertemplate: "%{text}<extra></extra>",
      },
      { x, y: tops.map((top, at) => top + margins[at]), mode: "text", text: marks, textposition: "top center", textfont: { size: 14 }, hoverinfo: "skip" },
    ];
    const ticktext = shown.map((each) => new Date(each).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts }));
    const xaxis = { type: "category", showgrid: false, tickangle: 0, tickvals: shown, ticktext, range: [-0.5, x.length - 0.5] };
    return { data, layout: layout(unit, { barmode: "stack", bargap: bars.length < 12 ? 0.45 : 0.25, xaxis, yaxis: { range: [0, 1.12 * highest] } }) };
  }

  function rating(record, point) {
    const x = scaled(record.head_m, "level");
    const y = scaled(record.flow_m3s, "flow");
    const margins = scaled(record.flow_uncertainty_m3s, "flow");
    const { level, flow } = scales;
    const shapes = [];
    const annotations = [];
    const describe = (head, value, margin) => (value === null ? "" : `<b>${withMargin(value, margin, flow.unit)}</b><br>at ${Number(head.toPrecision(3))} ${level.unit}`);
    const upright = { yref: "paper", y0: 0, y1: 1 };
    if (record.calibrated_m) {
      const [x0, x1] = scaled(record.calibrated_m, "level");
      shapes.push({ type: "rect", x0, x1, ...upright, layer: "below", fillcolor: colour("range"), line: { width: 0 } });
      annotations.push(label(record.is_calibrated ? "Calibrated range" : "Range of the estimate", { x: (x0 + x1) / 2, yref: "paper", y: 1, yanchor: "bottom", font: { size: 12, color: colour("good") } }));
    }
    if (record.detachment_m) {
      const at = record.detachment_m / level.size;
      shapes.push(rule({ x0: at, x1: at, ...upright }, "soft", "dot"));
      annotations.push(label("Nappe detaches", { x: at, xanchor: "left", yref: "paper", y: 0.99, yanchor: "top", xshift: 3 }));
    }
    if (record.nominal_m3s) {
      shapes.push(rule({ xref: "paper", x0: 0, x1: 1, y0: record.nominal_m3s / flow.size, y1: record.nominal_m3s / flow.size }, "bad", "dash"));
      annotations.push(nominalLabel(record.nominal_m3s / flow.size));
    }
    const data = [band(x, y, margins), curve(x, y, x.map((head, at) => describe(head, y[at], margins[at])), 2)];
    if (point) {
      const head = point[0] / level.size;
      const [value, margin] = scaled(point.slice(1, 3), "flow");
      const isOld = point[3];
      const marker = { size: 13, color: colour(isOld ? "card" : "ink"), line: { color: colour(isOld ? "ink" : "card"), width: 2 } };
      data.push({ x: [head], y: [value], mode: "markers+text", marker, cliponaxis: false, hoverinfo: "skip", error_y: { array: [margin], color: colour("ink"), thickness: 1, width: 0 }, text: [isOld ? "Last" : "Now"], textposition: "top center", textfont: { color: colour("ink") } });
    }
    const xaxis = { title: { text: `Head (${level.unit})`, standoff: 6, font: { size: 12 } }, nticks: 7 };
    return { data, layout: layout(flow.unit, { shapes, annotations, xaxis, yaxis: { rangemode: "nonnegative" } }) };
  }

  return { hydrograph, volumes, rating };
}
