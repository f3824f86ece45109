// Each state, input, forecast and price over time, with its bounds.

import { Axes, padded, short, titled } from "./canvas.js";

const SHADES = { lost: (row) => !row.guaranteed, guard: (row) => row.guaranteed && row.overridden };

const signalsOf = (scene) => [...scene.states, ...scene.inputs, ...scene.known, ...scene.prices];

/** Fill `holder` with a figure for each signal. */
export function makeCharts(holder, scene) {
  const signals = signalsOf(scene);
  holder.classList.toggle("few", signals.length <= 3);
  holder.classList.toggle("many", signals.length > 10);
  holder.replaceChildren(
    ...signals.map((signal) => {
      const [figure, caption, name, value, canvas] = ["figure", "figcaption", "span", "output", "canvas"].map(
        (tag) => document.createElement(tag),
      );
      name.textContent = name.title = titled(signal);
      value.setAttribute("aria-live", "off");
      caption.append(name, value);
      figure.append(caption, canvas);
      return figure;
    }),
  );
}

/** Draw the last `span` ticks, and those ahead. Ticks with no guarantee are shaded, and those at which the guard acted. */
export function drawCharts(holder, { scene, rows, ahead, clock }, span) {
  const now = rows.at(-1)?.tick ?? 0;
  const past = rows.filter((row) => row.tick >= now - span);
  const coming = ahead.length ? [...past.slice(-1), ...ahead] : [];
  const end = (coming.at(-1)?.tick ?? now) - now;
  signalsOf(scene).forEach((signal, k) => {
    const figure = holder.children[k];
    const line = (some, pick) => some.map((row) => [row.tick - now, pick(row)]).filter(([, y]) => Number.isFinite(y));
    // What holds for a whole tick is drawn so, where ticks are few enough to see.
    const held = (points) => (scene.looks_ahead ? stepped(points) : points);
    const [done, planned] = [past, coming].map((some) => line(some, (row) => row.values[k]));
    const bounds = ["lower", "upper"].map((side) => line([...past, ...ahead], (row) => row[side][k]));
    const heights = [...done, ...planned, ...bounds.flat()].map(([, y]) => y);
    const up = padded(heights.length ? [Math.min(...heights), Math.max(...heights)] : [-1, 1], 0.1);
    const axes = new Axes(figure.querySelector("canvas"), [-span, end], up, { left: 42 });
    bounds.forEach((bound, side) => {
      const outside = [...past, ...ahead].map((row) => [row.tick - now, row[["lower", "upper"][side]][k] ?? up[side]]);
      if (bound.length) axes.shape([...held(outside), [end, up[side]], [outside[0][0], up[side]]], "outside", { closed: true, fill: 1, width: 0 });
    });
    for (const [name, applies] of Object.entries(SHADES)) {
      for (const [first, last] of stretches(past, applies)) {
        const [from, to] = [first - now - 0.5, last - now + 0.5];
        axes.shape([[from, up[0]], [to, up[0]], [to, up[1]], [from, up[1]]], name, { fill: 0.35, width: 0 });
      }
    }
    axes.timeScales(scene.tick, clock);
    axes.shape(line([...past, ...ahead], (row) => row.reference[signal.output]), "reference", { width: 1, dash: [4, 3] });
    const shaped = k < scene.states.length ? (points) => points : held;
    axes.shape(shaped(planned), "tube", { width: 1.4 });
    axes.shape(shaped(done), "state", { width: 1.2 });
    if (end) axes.shape(up.map((y) => [0, y]), "faint", { width: 1, dash: [2, 2] });
    figure.querySelector("output").textContent = short(rows.at(-1)?.values[k]);
  });
}

function stepped(points) {
  return points.flatMap((point, k) => (k ? [[point[0], points[k - 1][1]], point] : [point]));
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
