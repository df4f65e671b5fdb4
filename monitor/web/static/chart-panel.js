// One quantity of the chart, on a uPlot. Values come in SI, and colours from the style sheet.
"use strict";

// The range of a panel's axis. It takes in other values, the nearest first, while the trace keeps the share that each asks.
function chartRange(trace, others, leastExtent) {
  const values = trace.length ? trace : others.map(({ value }) => value);
  let low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  let high = values.reduce((a, b) => Math.max(a, b), low);
  const extent = Math.max(high - low, leastExtent);
  const distance = ({ value }) => Math.max(low - value, value - high);
  for (const { value, share } of [...others].sort((a, b) => distance(a) - distance(b))) {
    if (share * (Math.max(high, value) - Math.min(low, value)) <= extent) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low, high];
}

function chartPanel(parent, { unit, size }, words, clock) {
  const LANE_PX = 16; // Above the plot, for marks that have no level on its scale.
  const RIGHT_PX = 8;
  // So that the last digit of a steady sensor does not fill the panel.
  const LEAST_EXTENT = { level: 0.02, flow: 1e-5, pressure: 200, temperature: 1 };
  const LIMITS = { crest: ["ink", []], bypass: ["bad", [6, 4]], full: ["soft", [10, 3]], blind: ["unknown", [2, 3]], alarm: ["warning", [8, 3, 2, 3]] };
  const font = (px) => `${px}px ${getComputedStyle(parent).fontFamily}`;
  const colour = (name) => getComputedStyle(parent).getPropertyValue(`--${name}`).trim();
  const add = (to, tag, className) => to.appendChild(Object.assign(document.createElement(tag), { className }));
  const element = add(parent, "div", "plot");
  const caption = add(element, "p", "caption");
  const [title, names] = [add(caption, "b", ""), add(caption, "span", "limits")];
  const holder = add(element, "div", "canvas");
  let plot, content, range, ticks, box;

  // Both are in CSS pixels from the corner of the canvas.
  const x = (ms) => box.left + ((ms - content.span[0]) / (content.span[1] - content.span[0])) * box.width;
  const y = (si) => box.top + ((range[1] - si) / (range[1] - range[0])) * box.height;
  const isOnScale = (si) => si >= range[0] && si <= range[1];
  const hasScale = () => content.limits.length || content.overlay || content.marks.some((mark) => mark.levels.length) || content.line.value.some((value) => value !== null);
  const limitText = (limit) => `${limit.name} ${words.figure(limit.quantity, limit.value)}`;

  function rangeOf({ line, limits, marks, overlay, span, fitsAll, fitsLeftOut }) {
    const isFlow = line.quantity === "flow";
    const overlaid = overlay?.value.filter((_, at) => overlay.time_ms[at] >= span[0] && overlay.time_ms[at] <= span[1]) ?? [];
    const trace = [...line.value, ...overlaid].filter((value) => value !== null);
    // A wide band is cut off, and does not flatten the line.
    if (isFlow) trace.push(0, ...line.value.map((value, at) => value + Math.min(line.uncertainty[at], value / 4)));
    const least = LEAST_EXTENT[line.quantity];
    // The crest and the start of a bypass are worth more room than the rest.
    const mustFit = (kind) => fitsAll || (fitsLeftOut && kind === "left-out") || (isFlow && !trace.some(Boolean));
    const shareFor = (kind) => (mustFit(kind) ? 0 : kind === "crest" || kind === "bypass" ? 0.25 : 0.6);
    const levels = marks.flatMap(({ kind, levels }) => levels.map((value) => ({ kind, value })));
    let [low, high] = chartRange(trace, [...limits, ...levels].map(({ kind, value }) => ({ value, share: shareFor(kind) })), least);
    if (isFlow) high ||= size;
    else if (high - low < least) [low, high] = [(low + high - least) / 2, (low + high + least) / 2];
    return [low - 0.06 * (high - low), high + 0.1 * (high - low)];
  }

  // The indices of each unbroken run. uPlot's own paths clip at a gap, which can cut off a peak beside it.
  function runs(...columns) {
    const found = [[]];
    columns[0].forEach((_, at) => (columns.every((column) => column[at] !== null) ? found.at(-1).push(at) : found.push([])));
    return found.filter((run) => run.length);
  }

  function stroke(context, name, width, dash, path) {
    Object.assign(context, { strokeStyle: colour(name), lineWidth: width });
    context.setLineDash(dash);
    context.beginPath();
    path();
    context.stroke();
  }

  function fill(context, name, path) {
    context.fillStyle = colour(name);
    context.beginPath();
    path();
    context.fill();
  }

  function strips(context, spans, top, height) {
    for (const [fromMs, toMs] of spans) context.rect(Math.min(x(fromMs), box.right - 1.5), top, Math.max(x(toMs) - x(fromMs), 1.5), height);
  }

  function drawStretches(context) {
    const { gap, bypass, spill, surcharge, flagged } = content.stretches;
    fill(context, "shade", () => strips(context, [...bypass, ...spill], box.top, box.height));
    if (content.isLast) {
      fill(context, "ink", () => strips(context, surcharge, box.top, 4));
      fill(context, "flagged", () => strips(context, flagged, box.bottom - 4, 4));
    } else {
      // In a long period a spill is too narrow for its shading to be seen.
      fill(context, "bad", () => strips(context, [...bypass, ...spill], box.bottom - 3, 3));
    }
    context.beginPath();
    strips(context, gap, box.top, box.height);
    context.clip();
    stroke(context, "hatch", 1, [], () => {
      for (let at = box.left - box.height; at < box.right; at += 7) {
        context.moveTo(at, box.bottom);
        context.lineTo(at + box.height, box.top);
      }
    });
  }

  function drawBand(context, { time_ms, value, uncertainty }) {
    fill(context, "band", () => {
      for (const run of runs(value, uncertainty)) {
        context.moveTo(x(time_ms[run[0]]), y(value[run[0]]));
        for (const at of run) context.lineTo(x(time_ms[at]), y(value[at] + uncertainty[at]));
        for (const at of run.reverse()) context.lineTo(x(time_ms[at]), y(Math.max(value[at] - uncertainty[at], 0)));
      }
    });
  }

  function drawLine(context, { time_ms, value }, name) {
    const found = runs(value);
    const place = (at) => [x(time_ms[at]), y(value[at])];
    context.lineJoin = context.lineCap = "round";
    stroke(context, name, value.length > box.width ? 1.2 : 1.7, [], () => {
      for (const run of found) run.forEach((at, index) => context[index ? "lineTo" : "moveTo"](...place(at)));
    });
    for (const at of found.filter((run) => run.length === 1 || value.length < 60).flat()) {
      fill(context, name, () => context.arc(...place(at), 2.2, 0, 2 * Math.PI));
    }
  }

  function drawLimits(context) {
    for (const { kind, value, from_ms, to_ms } of content.limits.filter((limit) => isOnScale(limit.value))) {
      const [name, dash] = LIMITS[kind];
      if (kind === "blind") fill(context, "blind", () => strips(context, [[from_ms, to_ms]], box.top, y(value) - box.top));
      stroke(context, name, 1.2, dash, () => {
        context.moveTo(x(from_ms), y(value));
        context.lineTo(x(to_ms), y(value));
      });
    }
  }

  // The lines are named above the plot, highest first, as a name within it would hide the trace or be hidden by it.
  function nameLimits() {
    const byText = new Map([...content.limits].sort((a, b) => b.value - a.value).map((limit) => [limitText(limit), limit]));
    names.replaceChildren();
    for (const [text, { kind, value }] of byText) {
      const name = add(names, "span", "");
      if (isOnScale(value)) add(name, "i", LIMITS[kind][1].length ? "broken" : "").style.color = colour(LIMITS[kind][0]);
      name.append(isOnScale(value) ? text : `${value > range[1] ? "↑" : "↓"} ${text}`);
    }
  }

  function drawMarks(context) {
    const lane = box.top - LANE_PX / 2 - 2;
    const corners = (left, top, ...steps) => steps.forEach(([dx, dy], index) => context[index ? "lineTo" : "moveTo"](left + dx, top + dy));
    const ofKind = (kind) => content.marks.filter((mark) => mark.kind === kind);
    fill(context, "unknown", () => strips(context, ofKind("correction").map((mark) => mark.span), box.top - 4, 4));
    stroke(context, "left-out", 1.4, [], () => {
      for (const { span, levels } of ofKind("left-out")) {
        const left = x((span[0] + span[1]) / 2);
        for (const level of levels.length ? levels : [null]) {
          if (level === null || isOnScale(level)) {
            for (const side of [-3, 3]) corners(left, level === null ? lane : y(level), [-3, side], [3, -side]);
          } else {
            const up = level > range[1] ? 3 : -3;
            corners(left, up > 0 ? box.top + 5 : box.bottom - 5, [-4, up], [0, -up], [4, up]);
          }
        }
      }
    });
    for (const { span, levels } of ofKind("visit")) {
      const left = x(span[0]);
      stroke(context, "good", 1, [2, 3], () => corners(left, lane, [0, 0], [0, box.bottom - lane]));
      fill(context, "good", () => corners(left, lane, [0, -6], [6, 0], [0, 6], [-6, 0]));
      for (const level of levels.filter(isOnScale)) stroke(context, "good", 2, [], () => context.arc(left, y(level), 4, 0, 2 * Math.PI));
    }
  }

  function paint({ ctx: context }) {
    const { line, overlay } = content;
    const layer = (isClipped, paintLayer) => {
      context.save();
      context.scale(devicePixelRatio, devicePixelRatio);
      if (isClipped) {
        context.beginPath();
        context.rect(box.left, box.top, box.width + 3, box.height);
        context.clip();
      }
      paintLayer(context);
      context.restore();
    };
    layer(true, drawStretches);
    if (line.uncertainty) layer(true, () => drawBand(context, line));
    layer(true, drawLimits);
    layer(true, () => drawLine(context, line, line.quantity === "level" ? "level" : "water"));
    if (overlay) layer(true, () => drawLine(context, overlay, "overlay"));
    layer(false, drawMarks);
  }

  function options(width, height) {
    const axis = { font: font(12), stroke: () => colour("soft"), grid: { stroke: () => colour("grid"), width: 1 }, ticks: { show: false }, gap: 5 };
    const tickText = (value) => value.toFixed(9).replace(/\.?0+$/, "").replace("-", "−");
    return {
      width,
      height,
      padding: [box.top, RIGHT_PX, height - box.bottom - (content.isLast ? 22 : 1), 0],
      legend: { show: false },
      cursor: { show: false },
      select: { show: false },
      scales: { x: { time: false, range: () => content.span }, y: { range: () => range.map((si) => si / size) } },
      series: [{}, { paths: () => null, points: { show: false } }],
      axes: [
        // The ticks are the site's, so uPlot's own step only has to fit.
        { ...axis, size: content.isLast ? 22 : 1, incrs: [1e3, 1e6, 1e9, 1e12, 1e13], space: 1, splits: () => ticks.map(([ms]) => ms), values: () => ticks.map(([ms, text]) => (content.isLast && x(ms) < box.right + RIGHT_PX - 18 ? text : "")) },
        { ...axis, size: () => box.left, space: 28, values: (_, splits) => splits.map((value) => (hasScale() ? tickText(value || 0) : "")) },
      ],
      hooks: { draw: [paint] },
    };
  }

  function draw(wanted) {
    content = wanted;
    range = rangeOf(content);
    title.textContent = `${words.name(content.line.quantity)} (${unit})`;
    nameLimits();
    const { clientWidth: width, clientHeight: height } = holder;
    const top = content.line.quantity === "flow" ? 4 : LANE_PX;
    const bottom = height - (content.isLast ? 22 : 4);
    box = { left: content.axisPx, right: width - RIGHT_PX, width: width - content.axisPx - RIGHT_PX, top, bottom, height: bottom - top };
    ticks = clock.ticks(...content.span, Math.max(box.width / (width < 500 ? 52 : 75), 3));
    const data = [content.span, range.map((si) => si / size)];
    if (plot) {
      plot.setData(data);
      plot.setSize({ width, height });
    } else {
      plot = new uPlot(options(width, height), data, holder);
    }
  }

  return {
    draw,
    x,
    timeAt: (left) => content.span[0] + Math.min(Math.max((left - box.left) / box.width, 0), 1) * (content.span[1] - content.span[0]),
    remove() {
      plot?.destroy();
      element.remove();
    },
  };
}
