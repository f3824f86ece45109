// The page's elements. Whatever a scenario names is only ever set as text.

const ANSWERS = { path: "answer", change: "change-answer", rehearsal: "rehearsal-answer", drive: "drive-answer" };
const GOOD_NEWS_STAYS = 8000; // ms; after that it may no longer be true
const fading = {};

export const part = (id) => document.getElementById(id);

export function setText(id, text) {
  if (part(id).textContent !== text) part(id).textContent = text;
}

/** Show an answer beside the button of its form. `good` is true, false, or "" for a hint. */
export function showAnswer(form, text, good = "") {
  const id = ANSWERS[form];
  setText(id, text);
  part(id).dataset.good = good;
  if (good !== "") part(id).scrollIntoView({ block: "nearest" });
  clearTimeout(fading[form]);
  if (good === true && form !== "path") fading[form] = setTimeout(() => showAnswer(form, ""), GOOD_NEWS_STAYS);
}

export function clearAnswers() {
  for (const form of Object.keys(ANSWERS)) showAnswer(form, "");
}
