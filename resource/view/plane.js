// The plane of two states, or of time and one state, and the paths that are drawn in it.

import { Axes, color, padded, titled } from "./canvas.js";

export const TIME = -1;
const TRAIL = 80;

/** The range of a state that is worth showing: its bounds, or its usual size around rest. */
function rangeOf(state, values = []) {
  const far = 3 * state.scale;
  const low = state.lower === null ? state.rest - state.scale : Math.max(state.lower, state.rest - far);
  const high = state.upper === null ? state.rest + state.scale : Math.min(state.upper, state.rest + far);
  return [Math.min(low, ...values), Math.max(high, ...values)];
}

/** Return the corners of a named shape, `size` times as large as the room around rest. */
export function shapePoints(name, size, scene, plane) {
  const turn = (k) => (2 * Math.PI * k) / 120;
  const units = {
    circle: Array.from({ length: 120 }, (_, k) => [Math.cos(turn(k)), Math.sin(turn(k))]),
    eight: Array.from({ length: 120 }, (_, k) => [Math.sin(turn(k)), Math.sin(2 * turn(k)) / 2]),
    square: [[1, 1], [-1, 1], [-1, -1], [1, -1]].map((corner) => corner.map((value) => 0.75 * value)),
    point: [[0, 0]],
  }[name];
  if (!units) return [];
  const states = plane.map((index) => scene.states[index] ?? scene.states[plane[1]]);
  const ranges = states.map((state) => rangeOf(state));
  let radii = ranges.map(([low, high]) => (size * (high - low)) / 2);
  if (states[0].unit && states[0].unit === states[1].unit) radii = radii.map(() => Math.max(...radii));
  const middles = ranges.map(([low, high]) => (low < 0 && high > 0 ? 0 : (low + high) / 2));
  return units.map(([x, y], k) => [
    plane[0] === TIME ? k / units.length : middles[0] + radii[0] * x,
    middles[1] + radii[1] * y,
  ]);
}

/** Draw one frame, and return its axes. */
export function drawPlane(canvas, { scene, plane, drawing, rows, ahead, period, clock, draft, sent }) {
  const overTime = plane[0] === TIME;
  const now = rows.at(-1);
  // A plant that follows no path is shown as far ahead as its charts are.
  const coming = overTime && now && ahead.length ? [now, ...ahead].map(({ tick, values }) => [(tick - now.tick) / period, values[plane[1]]]) : [];
  const shown = coming.length && !scene.tracks ? Math.min(coming.at(-1)[0], 1) : 1;
  const trail = overTime ? rows.slice(-1) : rows.slice(-TRAIL);
  const places = trail.map(({ values }) => [overTime ? 0 : values[plane[0]], values[plane[1]]]);
  const [across, up] = plane.map((index, k) =>
    index === TIME ? [0, shown] : padded(rangeOf(scene.states[index], places.map((place) => place[k])), 0.08),
  );
  const [first, second] = plane.map((index) => scene.states[index]);
  const equal = !overTime && first.unit !== "" && first.unit === second.unit;
  const axes = new Axes(canvas, across, up, { left: 58, bottom: 36, equal });
  axes.background("outside");
  axes.shape(drawing.bounds, "card", { closed: true, fill: 1, width: 0 });

  if (overTime) axes.timeScales(period * scene.tick, clock);
  else axes.scales();
  label(axes, overTime ? "time ahead" : titled(first), titled(second));

  drawing.margin.forEach((corners, k) => {
    axes.shape(corners, "margin", { closed: true, fill: overTime ? 0.15 : 0.035, width: k ? 0 : 1.2 });
  });
  for (const corners of drawing.escape) axes.shape(corners, "margin", { closed: true, fill: 0.04, width: overTime ? 6 : 0.5 });
  const isPlanned = !(scene.has_guard && now?.driver !== "planner"); // or nothing follows the plan
  if (isPlanned && shown === 1) drawSections(axes, drawing.orbit, "orbit", true);
  axes.shape(drawing.reference, "reference", { closed: !overTime, dash: [5, 4] });
  if (isPlanned) drawSections(axes, drawing.tube, "tube", false);
  if (isPlanned && scene.plans_points) axes.shape(coming.filter(([, y]) => y !== null), "tube", { width: 2.5 });
  axes.shape(places, "state", { width: 0.8 });
  axes.shape(drawing.escape.map(([one, , other]) => one.map((end, k) => (end + other[k]) / 2)), "guard", { width: 2 });
  trail.forEach((row, k) => row.overridden && axes.dot(places[k], "guard", 3));
  if (now) {
    const wanted = plane.map((index) => now.reference[scene.states[index]?.output] ?? null);
    if (!wanted.includes(null)) axes.dot(wanted, "reference", 3.5);
    else if (wanted[0] !== null) axes.shape(up.map((y) => [wanted[0], y]), "reference", { dash: [5, 4] });
    else if (wanted[1] !== null && !overTime) axes.shape(across.map((x) => [x, wanted[1]]), "reference", { dash: [5, 4] });
    axes.dot(places.at(-1), now.guaranteed ? (now.overridden ? "guard" : "state") : "lost", 6);
  }
  if (draft !== sent) {
    axes.shape(draft, "draft", { closed: !overTime, width: 2.5 });
    if (draft.length === 1) axes.dot(draft[0], "draft", 5);
  }
  return axes;
}

function drawSections(axes, sections, name, closed) {
  if (sections.every((corners) => corners.length === 1)) {
    axes.shape(sections.flat(), name, { closed, width: closed ? 2 : 3.5 });
    return;
  }
  for (const corners of sections) axes.shape(corners, name, { closed: true, fill: closed && sections.length > 1 ? 0.04 : 0.14, width: closed ? 0.5 : 1.3 });
}

function label({ pen, box }, across, up) {
  Object.assign(pen, { fillStyle: color("text"), textAlign: "center", textBaseline: "top" });
  pen.font = "13px system-ui, sans-serif";
  pen.fillText(across, box[0] + box[2] / 2, box[1] + box[3] + 20, box[2]);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(up, -box[1] - box[3] / 2, 2, box[3]);
  pen.restore();
}
