// Each state and input over time, with its bounds.

import { Axes, padded, short, timeUnit, titled } from "./canvas.js";

const SHADES = { lost: (row) => !row.guaranteed, guard: (row) => row.guaranteed && row.overridden };

/** Fill `holder` with a figure for each signal. */
export function makeCharts(holder, scene) {
  const signals = [...scene.states, ...scene.inputs, ...scene.known];
  holder.classList.toggle("few", signals.length <= 3);
  holder.replaceChildren(
    ...signals.map((signal) => {
      const [figure, caption, name, value, canvas] = ["figure", "figcaption", "span", "output", "canvas"].map(
        (tag) => document.createElement(tag),
      );
      name.textContent = titled(signal);
      value.setAttribute("aria-live", "off");
      caption.append(name, value);
      figure.append(caption, canvas);
      return figure;
    }),
  );
}

/** Draw the last `span` ticks. Those with no guarantee are shaded, and those at which the guard acted. */
export function drawCharts(holder, scene, rows, span) {
  const now = rows.at(-1)?.tick ?? 0;
  const shown = rows.filter((row) => row.tick >= now - span);
  const [seconds, unit] = timeUnit(span * scene.tick);
  [...scene.states, ...scene.inputs, ...scene.known].forEach((signal, k) => {
    const figure = holder.children[k];
    const line = (pick) => shown.map((row) => [row.tick - now, pick(row)]).filter(([, y]) => Number.isFinite(y));
    const values = line((row) => row.values[k]);
    const bounds = ["lower", "upper"].map((end) =>
      shown[0]?.[end] ? line((row) => row[end][k]) : signal[end] === null ? [] : [[-span, signal[end]], [0, signal[end]]],
    );
    const heights = [...values, ...bounds.flat()].map(([, y]) => y);
    const up = padded(heights.length ? [Math.min(...heights), Math.max(...heights)] : [-1, 1], 0.1);
    const axes = new Axes(figure.querySelector("canvas"), [-span, 0], up);
    bounds.forEach((bound, side) => {
      if (!bound.length) return;
      const outside = [...bound, [0, up[side]], [bound[0][0], up[side]]];
      axes.shape(outside, "outside", { closed: true, fill: 1, width: 0 });
    });
    for (const [name, applies] of Object.entries(SHADES)) {
      for (const [first, last] of stretches(shown, applies)) {
        const [from, to] = [first - now - 0.5, last - now + 0.5];
        axes.shape([[from, up[0]], [to, up[0]], [to, up[1]], [from, up[1]]], name, { fill: 0.35, width: 0 });
      }
    }
    axes.scales(scene.tick / seconds, ` ${unit}`);
    axes.shape(line((row) => row.reference[signal.output]), "reference", { width: 1, dash: [4, 3] });
    axes.shape(values, "state", { width: 1.2 });
    figure.querySelector("output").textContent = short(rows.at(-1)?.values[k]);
  });
}

function stretches(rows, applies) {
  const found = [];
  rows.forEach((row, k) => {
    if (!applies(row)) return;
    if (k && applies(rows[k - 1])) found.at(-1)[1] = row.tick;
    else found.push([row.tick, row.tick]);
  });
  return found;
}
