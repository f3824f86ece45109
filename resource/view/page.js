// The connection, the banner and the controls. Whatever a scenario names is only ever set as text.

import { short, titled } from "./canvas.js";
import { drawCharts, makeCharts } from "./charts.js";
import { TIME, drawPlane, shapePoints } from "./plane.js";

const MOST_ROWS = 600;
const MOST_POINTS = 500;
const VERDICTS = { guaranteed: "Guaranteed", stuck: "Safe, but not following", lost: "No guarantee", silent: "Not running" };

const part = (id) => document.getElementById(id);
const view = { scene: null, plane: null, drawing: null, rows: [], period: 1, draft: [], sent: null };
let socket, axes, stroke = null, silence;

function setText(id, text) {
  if (part(id).textContent !== text) part(id).textContent = text;
}

function showVerdict(verdict, why, title = VERDICTS[verdict]) {
  part("banner").dataset.verdict = verdict;
  setText("verdict", title);
  setText("why", why);
}

function showAnswer(text, good = "") {
  setText("answer", text);
  part("answer").dataset.good = good;
}

function connect() {
  const offline = () => showVerdict("silent", "the page's server does not answer; trying again", "No connection");
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onmessage = ({ data, target }) => {
    clearTimeout(silence);
    show(JSON.parse(data));
    requestAnimationFrame(() => {
      // An old verdict must not stay up over a tunnel that has died.
      silence = setTimeout(offline, 2000);
      if (target.readyState === WebSocket.OPEN) target.send("next");
    });
  };
  socket.onclose = () => {
    offline();
    setTimeout(connect, 1000);
  };
}

function send(request) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
  else showAnswer("Not done: there is no connection", false);
}

function show(frame) {
  showVerdict(frame.verdict, frame.why);
  if (frame.scene) setScene(frame.scene);
  if (frame.answer) showAnswer(frame.answer.text, frame.answer.good);
  if (frame.answer?.text.startsWith("Accepted")) view.sent = view.draft;
  setText("pending", frame.pending ? `The old bounds hold: ${frame.pending}` : "");
  if (!frame.drawing) return;
  for (const row of frame.rows) {
    if (row.tick <= view.rows.at(-1)?.tick) view.rows = []; // the controller started again
    view.rows.push(row);
  }
  view.rows = view.rows.slice(-MOST_ROWS);
  Object.assign(view, { plane: frame.plane, drawing: frame.drawing });
  part("rehearsal").hidden = !frame.simulator;
  part("plane").classList.toggle("drawable", canSteer());
  part("steering").disabled = !canSteer();
  if (frame.figures) {
    const { status, solve_ms, latency_ms, period, correction } = frame.figures;
    view.period = period;
    setText("status", status);
    setText("solve", `${short(solve_ms)} ms`);
    setText("latency", `${short(latency_ms)} ms`);
    setText("correction", short(correction));
    part("learning").hidden = correction === null;
  }
  draw();
}

function draw() {
  if (!view.drawing) return;
  axes = drawPlane(part("plane"), view);
  drawCharts(part("charts"), view.scene, view.rows, Math.min(Math.max(2 * view.period, 48), MOST_ROWS));
}

function canSteer() {
  return Boolean(view.plane?.some((index) => view.scene.states[index]?.steers));
}

function setScene(scene) {
  Object.assign(view, { scene, plane: scene.plane, drawing: null, rows: [], period: scene.period, draft: [] });
  document.title = `${scene.name} · cctmpc`;
  setText("name", scene.name);
  setText("tube", scene.has_guard ? "plan" : "tube");
  part("escape").hidden = !scene.has_guard;
  setText("bump", scene.is_ball ? "Bump the ball" : "Bump the plant");
  const choices = () => scene.states.map((state, index) => new Option(titled(state), index));
  part("across").replaceChildren(...choices(), new Option("time ahead", TIME));
  part("up").replaceChildren(...choices());
  [part("across").value, part("up").value] = scene.plane;
  part("period").value = Number((scene.period * scene.tick).toPrecision(8));
  view.targets = targetsOf(scene);
  part("target").replaceChildren(...view.targets.map(({ title }, index) => new Option(title, index)));
  makeCharts(part("charts"), scene);
  showAnswer(scene.tracks ? "Pick a path, or draw one in the plane. Then send it." : "This plant follows prices, not a path.");
}

/** Return what a message on the forecast topic can change. */
function targetsOf(scene) {
  const known = scene.known.flatMap(({ name }, index) => [
    { title: `forecast of ${name}, by`, name: "forecast", index, shift: true },
    { title: `forecast of ${name}, to`, name: "forecast", index },
  ]);
  const states = scene.states.map(({ name }) => name);
  const kinds = { state: states, input: scene.inputs.map(({ name }) => name), output: scene.outputs };
  const bounds = Object.entries(kinds).flatMap(([kind, names]) =>
    names.flatMap((name, index) =>
      ["lower", "upper"].map((side) => ({
        title: `${side} bound on ${kind === "output" ? "the output " : ""}${name}`,
        name: `${kind}_${side}`,
        index,
      })),
    ),
  );
  return [...known, ...bounds];
}

function choosePlane({ target }) {
  const [across, up] = [part("across"), part("up")];
  if (across.value === up.value) {
    if (target === up && view.plane[0] !== TIME) across.value = view.plane[1];
    else if (target === across && view.plane[0] !== TIME) up.value = view.plane[0];
    else across.value = TIME;
  }
  view.draft = [];
  if (part("shape").value === "drawn") part("shape").value = "circle";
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
  showAnswer(stroke.length > 1 ? "Set the period, and send the path." : "Send, to go to that point.");
  part("shape").value = "drawn";
  stroke = null;
};
part("across").onchange = part("up").onchange = choosePlane;
part("shape").onchange = part("size").oninput = previewShape;
part("bump").onclick = () => send({ type: "bump" });
part("stall").onclick = () => send({ type: "stall" });
part("controls").onsubmit = (event) => {
  event.preventDefault();
  previewShape();
  const period = Number(part("period").value);
  showAnswer("Sent; waiting for the controller");
  if (part("shape").value === "multisine") send({ type: "multisine", period });
  else send({ type: "path", plane: view.plane, points: view.draft, period });
};
part("changes").onsubmit = (event) => {
  event.preventDefault();
  const words = part("values").value.replaceAll("−", "-").split(/,?\s+|;\s*/).filter(Boolean);
  const values = words.map((word) => Number(word.replace(",", ".")));
  const target = view.targets?.[part("target").value];
  if (!target) return showAnswer("Not done: there is no controller yet", false);
  if (!values.every(Number.isFinite)) return showAnswer("Not done: expected numbers with spaces between them", false);
  showAnswer("Sent; waiting for the controller");
  send({ type: "change", ...target, values: values.length ? values : [null] });
};
window.onresize = draw;
connect();
