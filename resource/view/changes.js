// The form for forecasts and bounds, and the list of those that are not the scenario's.

import { send } from "./connection.js";
import { part, setText, showAnswer } from "./parts.js";

let targets = [], listed = "";

/** Offer what a message on the forecast topic can change. */
export function resetChanges(scene) {
  const known = scene.known.flatMap(({ name }, index) => [
    { title: `forecast of ${name}`, how: ", by", name: "forecast", index, shift: true },
    { title: `forecast of ${name}`, how: ", to", name: "forecast", index },
  ]);
  const names = (signals) => signals.map(({ name }) => name);
  const kinds = { state: names(scene.states), input: names(scene.inputs), output: scene.outputs };
  const bounds = Object.entries(kinds).flatMap(([kind, names]) =>
    names.flatMap((name, index) =>
      ["lower", "upper"].map((side) => ({
        title: `${side} bound on ${kind === "output" ? "the output " : ""}${name}`,
        how: "",
        name: `${kind}_${side}`,
        index,
      })),
    ),
  );
  [targets, listed] = [[...known, ...bounds], ""];
  part("target").replaceChildren(...targets.map(({ title, how }, index) => new Option(title + how, index)));
  part("values").value = "";
}

export function showChanges(changes = [], pending = "") {
  const together = changes.filter(({ waits }) => waits).length > 1 ? "New bounds take over together. " : "";
  setText("pending", pending ? `${together}The old bounds hold: ${pending}` : "");
  if (listed === JSON.stringify(changes)) return;
  listed = JSON.stringify(changes);
  part("changed").replaceChildren(...changes.map(entry));
}

function entry({ name, index, holds, waits }) {
  const [item, text, button] = ["li", "span", "button"].map((tag) => document.createElement(tag));
  const { title } = targets.find((target) => target.name === name && target.index === index);
  const states = [holds && `${holds} is in force`, waits && `${waits} waits`];
  text.textContent = `${title}: ${states.filter(Boolean).join(", and ")}`;
  item.dataset.waits = Boolean(waits);
  Object.assign(button, { type: "button", textContent: "Back to the scenario's" });
  button.onclick = () => request({ name, index }, []);
  item.append(text, button);
  return item;
}

function request({ name, index, shift }, values) {
  showAnswer("change", "Sent; waiting for the controller");
  send({ type: "change", name, index, shift, values }, "change");
}

part("target").onchange = () => {
  part("values").value = "";
  showAnswer("change", "");
};
part("changes").onsubmit = (event) => {
  event.preventDefault();
  const words = part("values").value.replaceAll("−", "-").split(/,?\s+|;\s*/).filter(Boolean);
  const values = words.map((word) => Number(word.replace(",", ".")));
  if (values.every(Number.isFinite)) request(targets[part("target").value], values);
  else showAnswer("change", "Not done: expected numbers with spaces between them", false);
};
