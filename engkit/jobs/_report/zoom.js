// Draws each trace with Plotly. The page holds more points than a screen has pixels, so each zoom
// draws the envelope of the stretch in view.
"use strict";
const COLUMNS = 1500, GAP = -32768;

function unpack(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

function inView(line, [from, to]) {
  const first = Math.max(Math.floor((from - line.start) / line.dt) - 2, 0);
  const last = Math.min(Math.ceil((to - line.start) / line.dt) + 3, line.counts.length);
  const width = Math.max(Math.floor((last - first) / COLUMNS), 1), x = [], y = [];
  for (let at = first; at < last; at += width) {
    let low = Infinity, high = -Infinity;
    for (const count of line.counts.subarray(at, Math.min(at + width, last))) {
      if (count !== GAP) [low, high] = [Math.min(low, count), Math.max(high, count)];
    }
    for (const count of low === high ? [low] : [low, high]) {
      x.push(line.start + at * line.dt);
      y.push(Number.isFinite(count) ? line.zero + line.step * count : null);
    }
  }
  return { x, y };
}

function marksInView(marks, line, [from, to]) {
  const x = [], y = [], apart = (to - from) / COLUMNS;
  for (const time of marks.times) {
    if (time < from || time > to || time < x.at(-1) + apart) continue;
    const at = Math.round((time - line.start) / line.dt / line.pair) * line.pair;
    const near = [...line.counts.subarray(at, at + line.pair)].filter((count) => count !== GAP);
    const away = (count) => Math.abs(count - line.middle);
    x.push(time);
    y.push(line.zero + line.step * (near.sort((a, b) => away(b) - away(a))[0] ?? line.middle));
  }
  return { x, y };
}

for (const figure of document.querySelectorAll("figure.trace")) {
  const { lines, marks, others, layout, start } = JSON.parse(figure.querySelector("script").textContent);
  const plot = figure.querySelector("div"), whole = [...layout.xaxis.range];
  for (const line of lines) Object.assign(line, { start, counts: unpack(line.counts, Int16Array) });
  for (const one of marks) one.times = unpack(one.times, Float64Array);
  const points = (range) => [
    ...lines.map((line) => inView(line, range)),
    ...marks.map((one) => marksInView(one, lines[0], range)),
  ];
  const styles = [...lines, ...marks].map((one) => one.style);
  const data = points(whole).map((xy, index) => ({ ...styles[index], ...xy }));
  const buttons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]];
  const config = { displaylogo: false, responsive: true, modeBarButtons: buttons, doubleClick: "reset" };
  Plotly.newPlot(plot, [...data, ...others], layout, config);
  plot.on("plotly_relayout", () => {
    const now = points(plot.layout.xaxis.autorange ? whole : plot.layout.xaxis.range);
    const update = { x: now.map((xy) => xy.x), y: now.map((xy) => xy.y) };
    if (now.length) Plotly.restyle(plot, update, [...now.keys()]);
  });
}
