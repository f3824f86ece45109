// Axes and shapes on a canvas, in the plant's own units.

const CLOCK_STEPS = [5, 15, 30, 60, 120, 180, 360, 720, 1440].map((minutes) => 60 * minutes);

export function color(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

export function short(value) {
  return Number.isFinite(value) ? String(Number(value.toPrecision(3))) : "–";
}

export function titled(signal) {
  return signal.unit ? `${signal.name} (${signal.unit})` : signal.name;
}

/** Return [seconds in the unit, its name] that suit a span of seconds. */
function timeUnit(seconds) {
  return seconds > 7200 ? [3600, "h"] : seconds > 300 ? [60, "min"] : [1, "s"];
}

/** Return seconds since some midnight as hours and minutes. */
export function timeOfDay(seconds) {
  return new Date(60_000 * Math.round(seconds / 60)).toISOString().slice(11, 16);
}

export function padded([low, high], share) {
  const room = share * (high - low) || Math.abs(high) * 0.1 || 1;
  return [low - room, high + room];
}

function roundValues([low, high], most) {
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step) - first + 1, 50) || 0;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(8)));
}

export class Axes {
  /** Clear the canvas. With `equal`, the ranges grow until both have one scale. */
  constructor(canvas, across, up, { left = 46, bottom = 18, equal = false } = {}) {
    const ratio = window.devicePixelRatio || 1;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const size = [Math.round(width * ratio), Math.round(height * ratio)];
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    this.pen = canvas.getContext("2d");
    this.pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    this.pen.clearRect(0, 0, width, height);
    this.pen.font = "11px system-ui, sans-serif";
    this.pen.lineJoin = "round";
    this.box = [left, 5, Math.max(width - left - 10, 1), Math.max(height - bottom - 5, 1)];
    this.ranges = [across, up];
    if (equal) {
      const units = this.ranges.map(([low, high], k) => (high - low) / this.box[2 + k]);
      const unit = Math.max(...units);
      this.ranges = this.ranges.map((range, k) => padded(range, (unit / units[k] - 1) / 2 || 1e-9));
    }
  }

  pixel([x, y]) {
    const [[x0, x1], [y0, y1]] = this.ranges;
    const [left, top, width, height] = this.box;
    return [left + (width * (x - x0)) / (x1 - x0), top + (height * (y1 - y)) / (y1 - y0)];
  }

  point([x, y]) {
    const [[x0, x1], [y0, y1]] = this.ranges;
    const [left, top, width, height] = this.box;
    return [x0 + ((x - left) / width) * (x1 - x0), y1 - ((y - top) / height) * (y1 - y0)];
  }

  /** Write the scales. `marks` has the places across, each with its text. */
  scales(marks = roundValues(this.ranges[0], this.box[2] / 55).map((x) => [x, x])) {
    const { pen, ranges, box } = this;
    Object.assign(pen, { fillStyle: color("faint"), textAlign: "right", textBaseline: "middle" });
    for (const y of roundValues(ranges[1], Math.max(box[3] / 45, 4.5))) {
      pen.fillText(y, box[0] - 5, this.pixel([0, y])[1]);
    }
    Object.assign(pen, { textAlign: "center", textBaseline: "top" });
    for (const [x, text] of marks) pen.fillText(text, this.pixel([x, 0])[0], box[1] + box[3] + 4);
  }

  /** The same where 1 across is so many `seconds`: from now, or by the clock if `now` is a time of day. */
  timeScales(seconds, now) {
    const [first, last] = this.ranges[0].map((end) => end * seconds);
    const most = this.box[2] / 36;
    const step = CLOCK_STEPS.find((each) => each * most >= last - first);
    if (now === null || !step) {
      const [size, unit] = timeUnit(last - first);
      return this.scales(roundValues([first / size, last / size], most / 1.5).map((x) => [(x * size) / seconds, `${x} ${unit}`]));
    }
    const marks = [];
    for (let time = step * Math.ceil((now + first) / step); time <= now + last; time += step) {
      marks.push([(time - now) / seconds, timeOfDay(time)]);
    }
    this.scales(marks);
  }

  background(name) {
    this.pen.fillStyle = color(name);
    this.pen.fillRect(...this.box);
  }

  /** Draw a line, or a polygon that has the colour at an opacity of `fill`. */
  shape(points, name, { closed = false, fill = 0, width = 1.5, dash = [] } = {}) {
    this.inside((pen) => {
      for (const point of points) pen.lineTo(...this.pixel(point));
      if (closed) pen.closePath();
      pen.strokeStyle = pen.fillStyle = color(name);
      pen.setLineDash(dash);
      pen.lineWidth = width;
      if (width) pen.stroke();
      pen.globalAlpha = fill;
      if (fill) pen.fill();
    });
  }

  dot(point, name, radius) {
    this.inside((pen) => {
      pen.arc(...this.pixel(point), radius, 0, 2 * Math.PI);
      pen.fillStyle = color(name);
      pen.fill();
    });
  }

  inside(draw) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(...this.box);
    pen.clip();
    pen.beginPath();
    draw(pen);
    pen.restore();
  }
}
