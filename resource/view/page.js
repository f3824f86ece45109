// The banner, the plane, and the form for paths.

import { short, timeOfDay, titled } from "./canvas.js";
import { resetChanges, showChanges } from "./changes.js";
import { drawCharts, makeCharts } from "./charts.js";
import { connect, send } from "./connection.js";
import { isDriving, letGo } from "./drive.js";
import { clearAnswers, part, setText, showAnswer } from "./parts.js";
import { TIME, drawPlane, shapePoints } from "./plane.js";

const MOST_ROWS = 600;
const MOST_POINTS = 500;
const SLOW_TICK = 60; // seconds, from which on times are told by the clock
const VERDICTS = { guaranteed: "Guaranteed", stuck: "Safe, but not following", lost: "No guarantee", silent: "Not running" };

const view = { scene: null, plane: null, drawing: null, rows: [], ahead: [], period: 1, clock: null, draft: [], sent: null };
let axes, stroke = null, running = "";

function showVerdict(verdict, why, title = VERDICTS[verdict]) {
  part("banner").dataset.verdict = verdict;
  setText("verdict", title);
  setText("why", why);
  document.body.classList.toggle("stale", verdict === "silent");
  if (verdict === "silent") for (const id of ["clock", "driver", "status", "solve", "latency", "correction"]) setText(id, "–");
}

function lose(cause) {
  showVerdict("silent", cause, "No connection");
  showChanges();
  letGo();
}

function show(frame) {
  showVerdict(frame.verdict, frame.why);
  if (frame.scene) setScene(frame.scene);
  if (frame.answer) showAnswer(frame.answer.form, frame.answer.text, frame.answer.good);
  if (frame.answer?.form === "path" && frame.answer.good) view.sent = view.draft;
  if (!frame.drawing) return;
  showChanges(frame.changes, frame.pending);
  for (const row of frame.rows) {
    if (row.tick <= view.rows.at(-1)?.tick) view.rows = []; // the controller started again
    view.rows.push(row);
  }
  view.rows = view.rows.slice(-MOST_ROWS);
  Object.assign(view, { plane: frame.plane, drawing: frame.drawing, ahead: frame.ahead ?? [] });
  part("rehearsal").hidden = !frame.simulator;
  part("plane").classList.toggle("drawable", canSteer());
  part("steering").disabled = !canSteer();
  part("changing").disabled = false;
  if (frame.figures) {
    showFigures(frame.figures);
    showRunning(frame.path, frame.figures.reference_period);
  }
  draw();
}

function showFigures({ status, solve_ms, latency_ms, period, correction, date }) {
  const { tick, driver } = view.rows.at(-1);
  const local = date && date / 1000 - 60 * new Date(date).getTimezoneOffset();
  view.period = period;
  view.clock = view.scene.tick < SLOW_TICK ? null : local ?? tick * view.scene.tick;
  setText("clock", timeOfDay(view.clock ?? 0));
  setText("driver", isDriving() && driver === "wanted_array" ? "you" : driver);
  setText("status", status);
  setText("solve", `${short(solve_ms)} ms`);
  setText("latency", `${short(latency_ms)} ms`);
  setText("correction", short(correction));
  part("learning").hidden = correction === null;
}

/** Fill in the form whenever another path begins to run, whoever sent it. */
function showRunning({ shape = "running", size, advice }, period) {
  const isBusy = advice === undefined && shape !== "running";
  setText("advice", isBusy ? "Finding out how well it will be followed…" : advice ?? "");
  part("advice").dataset.busy = isBusy;
  if (running === `${shape} ${size} ${period}`) return;
  running = `${shape} ${size} ${period}`;
  part("shape").value = shape === "drawn" && !view.draft.length ? "running" : shape;
  if (size) part("size").value = size;
  part("period").value = Number((period * view.scene.tick).toPrecision(8));
}

function draw() {
  if (!view.drawing) return;
  axes = drawPlane(part("plane"), view);
  const ahead = (view.ahead.at(-1)?.tick ?? 0) - (view.ahead[0]?.tick ?? 1) + 1;
  const past = view.scene.looks_ahead ? Math.max(ahead, 24) : Math.max(2 * view.period, 48);
  drawCharts(part("charts"), view, Math.min(past, MOST_ROWS));
}

function canSteer() {
  return Boolean(view.plane?.some((index) => view.scene.states[index]?.steers));
}

function setScene(scene) {
  Object.assign(view, { scene, plane: scene.plane, drawing: null, rows: [], period: scene.period, draft: [] });
  document.title = `${scene.name} · cctmpc`;
  setText("name", scene.name);
  setText("bump", scene.is_ball ? "Bump the ball" : "Bump the plant");
  const shown = { tube: !scene.plans_points, plan: scene.plans_points, escape: scene.has_guard, margin: scene.has_margin };
  Object.assign(shown, { wish: scene.tracks, controls: scene.tracks, day: scene.tick >= SLOW_TICK });
  for (const [id, isShown] of Object.entries(shown)) part(id).hidden = !isShown;
  const choices = () => scene.states.map((state, index) => new Option(titled(state), index));
  part("across").replaceChildren(...choices(), new Option("time ahead", TIME));
  part("up").replaceChildren(...choices());
  [part("across").value, part("up").value] = scene.plane;
  running = "";
  part("controls").reset();
  part("period").value = Number((scene.period * scene.tick).toPrecision(8));
  resetChanges(scene);
  makeCharts(part("charts"), scene);
  clearAnswers();
  showAnswer("path", "Pick a path, or draw one in the plane. Then send it.");
}

function choosePlane({ target }) {
  const [across, up] = [part("across"), part("up")];
  if (across.value === up.value) {
    if (target === up && view.plane[0] !== TIME) across.value = view.plane[1];
    else if (target === across && view.plane[0] !== TIME) up.value = view.plane[0];
    else across.value = TIME;
  }
  view.draft = [];
  if (part("shape").value === "drawn") part("shape").value = "running";
  send({ type: "plane", plane: [Number(across.value), Number(up.value)] });
}

function previewShape() {
  if (part("shape").value === "drawn") return;
  view.draft = shapePoints(part("shape").value, Number(part("size").value), view.scene, view.plane);
  draw();
}

function extendStroke(event) {
  if (!stroke) return;
  const place = [event.offsetX, event.offsetY];
  const last = stroke.at(-1);
  if (last && Math.hypot(place[0] - last[0], place[1] - last[1]) < 4) return;
  stroke.push(place);
  const every = Math.ceil(stroke.length / MOST_POINTS);
  view.draft = stroke.filter((_, k) => k % every === 0).map((pixel) => axes.point(pixel));
  draw();
}

part("plane").onpointerdown = (event) => {
  if (!axes || !canSteer()) return;
  stroke = [];
  part("plane").setPointerCapture(event.pointerId);
  extendStroke(event);
};
part("plane").onpointermove = extendStroke;
part("plane").onpointerup = part("plane").onpointercancel = () => {
  if (!stroke) return;
  showAnswer("path", stroke.length > 1 ? "Set the period, and send the path." : "Send, to go to that point.");
  part("shape").value = "drawn";
  stroke = null;
};
part("across").onchange = part("up").onchange = choosePlane;
part("shape").onchange = previewShape;
part("size").oninput = () => {
  if (part("shape").value === "running") part("shape").value = "circle";
  previewShape();
};
part("bump").onclick = () => send({ type: "bump" }, "rehearsal");
part("stall").onclick = () => send({ type: "stall" }, "rehearsal");
part("controls").onsubmit = (event) => {
  event.preventDefault();
  previewShape();
  const [shape, size, period] = [part("shape").value, Number(part("size").value), Number(part("period").value)];
  const type = { multisine: "multisine", running: "period" }[shape] ?? "path";
  showAnswer("path", "Sent; waiting for the controller");
  send({ type, shape, size, period, plane: view.plane, points: view.draft }, "path");
};
window.onresize = draw;
connect(show, lose);
