// The WebSocket to the page's server.

import { showAnswer } from "./parts.js";

const SILENCE = 3000; // ms; an old verdict must not stay up over a tunnel that has died
let socket, silence;

/** Call `show` with each frame, and `lose` with the cause whenever frames stop. */
export function connect(show, lose) {
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onmessage = ({ data, target }) => {
    clearTimeout(silence);
    show(JSON.parse(data));
    requestAnimationFrame(() => {
      if (target.readyState !== WebSocket.OPEN) return;
      silence = setTimeout(lose, SILENCE, "the page's server has fallen silent; the network or its tunnel may be down");
      target.send("next");
    });
  };
  socket.onclose = ({ reason }) => {
    clearTimeout(silence);
    const gone = navigator.onLine ? "the page's server has ended, or the way to it is cut" : "this device is offline";
    lose(`${reason || gone}. Trying again`);
    setTimeout(connect, 1000, show, lose);
  };
}

/** Send a request. If there is no connection, say so beside `form`. */
export function send(request, form) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
  else if (form) showAnswer(form, "Not done: there is no connection", false);
}
