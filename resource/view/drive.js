// Driving by hand: the pad and the arrow keys give a push in the plane.

import { send } from "./connection.js";
import { part } from "./parts.js";

const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_PUSH = 0.5;
const EVERY = 70; // ms between two messages; the server lets go if they stop
const held = new Set();
let pointer = null, timer = null;

export const isDriving = () => timer !== null;

function push() {
  if (pointer || !held.size) return pointer;
  return [0, 1].map((k) => KEY_PUSH * [...held].reduce((sum, key) => sum + KEYS[key][k], 0));
}

function update() {
  const now = push();
  const [x, y] = now ?? [0, 0];
  part("knob").style.translate = `${90 * x}% ${-90 * y}%`;
  part("pad").classList.toggle("held", now !== null);
  if ((now !== null) === isDriving()) return;
  send({ type: "drive", push: now }, now && "drive");
  clearInterval(timer);
  timer = now && setInterval(() => send({ type: "drive", push: push() }), EVERY);
}

function point(event) {
  const { left, top, width, height } = part("pad").getBoundingClientRect();
  const way = [(2 * (event.clientX - left)) / width - 1, 1 - (2 * (event.clientY - top)) / height];
  pointer = way.map((each) => each / Math.max(Math.hypot(...way), 1));
  update();
}

export function letGo() {
  pointer = null;
  held.clear();
  update();
}

part("pad").onpointerdown = (event) => {
  part("pad").setPointerCapture(event.pointerId);
  point(event);
};
part("pad").onpointermove = (event) => pointer && point(event);
part("pad").onpointerup = part("pad").onpointercancel = window.onblur = letGo;
part("pad").oncontextmenu = (event) => event.preventDefault(); // a finger that is held opens one
window.onkeydown = (event) => {
  const isForAField = event.target.matches("input, select") || event.altKey || event.ctrlKey || event.metaKey;
  if (!(event.key in KEYS) || isForAField) return;
  event.preventDefault();
  held.add(event.key);
  update();
};
window.onkeyup = (event) => {
  held.delete(event.key);
  update();
};
