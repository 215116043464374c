// The canvases. Each is drawn afresh from the state.
const MARGIN = { left: 64, right: 12, top: 8, bottom: 38 };
const CHI_95 = Math.sqrt(5.991); // the 95 % ellipse of a Gaussian in two dimensions, in standard deviations
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const finite = (point) => point?.every(Number.isFinite);
const extent = (values) => [Math.min(...values), Math.max(...values)];

function ticks([low, high], count) {
  const rough = (high - low) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 || 0 }, (_, i) => (first + i) * step);
}

class Plot {
  constructor(canvas) {
    const ratio = devicePixelRatio;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    this.width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
    this.pen = canvas.getContext("2d");
    this.pen.scale(ratio, ratio);
    this.pen.translate(MARGIN.left, MARGIN.top);
    Object.assign(this.pen, { font: "14px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  /** Draws grid and labels, and clips all that follows. With `decades`, y values are logarithms. */
  axes(xRange, yRange, xLabel, yLabel, decades = false) {
    const { pen, width, height } = this;
    this.x = (value) => (width * (value - xRange[0])) / (xRange[1] - xRange[0]);
    this.y = (value) => (height * (yRange[1] - value)) / (yRange[1] - yRange[0]);
    const short = (value) => String(Number(value.toPrecision(6)));
    for (const x of ticks(xRange, width / 60)) {
      this.line([[x, yRange[0]], [x, yRange[1]]], "line", 1);
      this.text(short(x), this.x(x), height + 12);
    }
    for (const y of ticks(yRange, height / 28).filter((y) => !decades || Number.isInteger(y))) {
      this.line([[xRange[0], y], [xRange[1], y]], "line", 1);
      this.text(short(decades ? 10 ** y : y), -6, this.y(y), "right");
    }
    this.text(xLabel, width / 2, height + 29);
    pen.rotate(-Math.PI / 2);
    this.text(yLabel, -height / 2, 8 - MARGIN.left);
    pen.rotate(Math.PI / 2);
    pen.beginPath();
    pen.rect(0, 0, width, height);
    pen.clip();
  }

  text(words, x, y, textAlign = "center") {
    Object.assign(this.pen, { fillStyle: colour("faint"), textAlign });
    this.pen.fillText(words, x, y);
  }

  /** A missing point breaks the line. */
  line(points, name, lineWidth = 2.5) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour(name), lineWidth });
    pen.setLineDash(name === "truth" ? [5, 4] : []);
    pen.beginPath();
    points.forEach((point, i) => {
      if (finite(point)) pen[finite(points[i - 1]) ? "lineTo" : "moveTo"](this.x(point[0]), this.y(point[1]));
    });
    pen.stroke();
    pen.setLineDash([]);
  }

  ring([x, y], radius, strokeStyle) {
    Object.assign(this.pen, { strokeStyle, lineWidth: 2 });
    this.pen.beginPath();
    this.pen.arc(this.x(x), this.y(y), radius, 0, 2 * Math.PI);
    this.pen.stroke();
  }

  cross([x, y], size, strokeStyle) {
    Object.assign(this.pen, { strokeStyle, lineWidth: 2 });
    const [wide, left, top] = [2 * size, this.x(x) - size, this.y(y) - size];
    this.pen.stroke(new Path2D(`M${left} ${top} l${wide} ${wide} m0 ${-wide} l${-wide} ${wide}`));
  }

  empty(words) {
    this.text(words, (this.width - MARGIN.left) / 2, this.height / 2);
  }
}

function ellipse({ position_m: [east, north], covariance_m2: [[a, b], [, d]] }) {
  const first = Math.sqrt(a);
  const second = Math.sqrt(Math.max(d - (b * b) / a, 0));
  return Array.from({ length: 49 }, (_, i) => {
    const [c, s] = [Math.cos((i * Math.PI) / 24), Math.sin((i * Math.PI) / 24)];
    return [east + CHI_95 * first * c, north + CHI_95 * ((b / first) * c + second * s)];
  });
}

/** A line for each id in this part of the trail's points. */
function pathsOfOthers(trail, name) {
  const ids = new Set(trail.flatMap((point) => Object.keys(point[name] ?? {})));
  return [...ids].map((id) => trail.map((point) => point[name]?.[id]));
}

export function drawMap(canvas, { trail, frame, outlines, fence_m }, wholeSite) {
  const plot = new Plot(canvas);
  const path = (name) => [...trail.map((point) => point[name]), frame[name]?.position_m.slice(0, 2)];
  const paths = Object.fromEntries(["vehicle", "track", "truth"].map((name) => [name, path(name)]));
  const others = frame.track?.others ?? [];
  const places = [...others.map((other) => other.position_m), ...(wholeSite ? fence_m : [])];
  const points = [...Object.values(paths).flat(), ...places].filter(finite);
  if (!points.length) return plot.empty("No position yet");

  const [east, north] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  const metresPerPixel = (wholeSite && fence_m.length ? 1.04 : 1.2) * Math.max((east[1] - east[0] + 5) / plot.width, (north[1] - north[0] + 5) / plot.height);
  const about = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * pixels * metresPerPixel) / 2);
  plot.axes(about(east, plot.width), about(north, plot.height), "east (m)", "north (m)");

  for (const { corners_m, keep_out } of outlines) plot.line([...corners_m, corners_m[0]], "error", keep_out ? 4 : 2.5);
  for (const line of pathsOfOthers(trail, "truth_others")) plot.line(line, "truth", 1);
  for (const line of pathsOfOthers(trail, "track_others")) plot.line(line, "other", 2);
  for (const mover of frame.truth?.others ?? []) plot.ring(mover.position_m, 2, colour("truth"));
  for (const other of others) {
    const [east, north] = other.position_m;
    plot.line(ellipse(other), "other", 1.5);
    plot.ring(other.position_m, 6, colour("other"));
    plot.text(other.id, plot.x(east) + 13, plot.y(north) - 11);
  }
  for (const [name, line] of Object.entries(paths)) plot.line(line, name, name === "truth" ? 1.5 : 2.5);
  if (frame.track) {
    plot.line(ellipse(frame.track), "track", 1.5);
    plot.ring(frame.track.position_m, 6, colour("track"));
  }
  if (frame.truth) plot.ring(frame.truth.position_m, 2, colour("truth"));
  for (const place of frame.detections.filter(finite)) plot.cross(place, 5, colour("detection"));
  if (frame.vehicle) {
    const { pen } = plot;
    pen.translate(plot.x(frame.vehicle.position_m[0]), plot.y(frame.vehicle.position_m[1]));
    pen.rotate(-frame.vehicle.heading_rad);
    pen.fillStyle = colour("vehicle");
    pen.fill(new Path2D("M13 0 L-8 8 L-3 0 L-8 -8 Z"));
  }
}

export function drawCoverage(canvas, { cells, now }) {
  const plot = new Plot(canvas);
  const step = 2 / (cells.length - 1);
  const [tall, pixels] = [0.8, (step * plot.height) / 1.6];
  const wide = (tall * plot.width) / plot.height;
  plot.axes([-wide, wide], [-tall, tall], "v: along the array's y", "u: along its x");
  Object.assign(plot.pen, { fillStyle: colour("good"), strokeStyle: colour("faint"), lineWidth: 1 });
  cells.forEach((row, i) => [...row].forEach((cell, k) => {
    const square = [plot.x(k * step - 1) - pixels / 2 + 1, plot.y(i * step - 1) - pixels / 2 + 1, pixels - 2, pixels - 2];
    if (cell !== " ") plot.pen[cell === "c" ? "fillRect" : "strokeRect"](...square);
  }));
  if (now) plot.ring([now[1], now[0]], 7, colour("track"));
}

export function drawErrors(canvas, { trail, frame }) {
  const plot = new Plot(canvas);
  const series = (name) => trail.map((point) => [point.time_s, Math.log10(point[name] || NaN)]);
  const [errors, bounds] = [series("error_m"), series("bound_m")];
  const values = [...errors, ...bounds].filter(finite).map((point) => point[1]);
  if (!values.length) return plot.empty("No track yet");
  const [low, high] = extent(values);
  plot.axes([0, Math.max(frame.time_s, 5)], [Math.floor(low), Math.floor(high) + 1], "time (s)", "metres", true);
  plot.line(errors, "track", 2);
  plot.line(bounds, "truth", 2);
}

/** Returns the caption. */
export function drawPicture(canvas, { picture, track }) {
  const plot = new Plot(canvas);
  if (!picture) {
    plot.empty("No picture: there is no usable burst");
    return "";
  }
  const [rows, columns] = picture.shape;
  const levels = Uint8Array.from(atob(picture.levels_db), (byte) => byte.charCodeAt(0));
  const top = levels.reduce((a, b) => Math.max(a, b), 20);
  const image = new ImageData(columns, rows);
  levels.forEach((level, i) => {
    const at = ((VIRIDIS.length - 1.001) * level) / top;
    const [below, above] = VIRIDIS.slice(Math.floor(at));
    const pixel = (rows - 1 - Math.floor(i / columns)) * columns + (i % columns);
    image.data.set([...below.map((value, k) => value + (above[k] - value) * (at % 1)), 255], 4 * pixel);
  });
  const bitmap = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  bitmap.getContext("2d").putImageData(image, 0, 0);

  // The axes name the cells' centres, and the picture reaches half a cell further.
  const edges = ([first, last], count) => {
    const half = (last - first) / (2 * (count - 1)) || 0.5;
    return [first - half, last + half];
  };
  plot.axes(edges(picture.ranges_m, columns), edges(picture.range_rates_m_s, rows), "range (m)", "range rate (m/s)");
  plot.pen.drawImage(bitmap, 0, 0, plot.width, plot.height);
  if (track && !track.stale) plot.ring([track.range_m, track.range_rate_m_s], 7, colour("track"));
  return `0 to ${top} dB above the noise. The ring is the track.`;
}
