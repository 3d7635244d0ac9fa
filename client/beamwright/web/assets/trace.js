// What moves during a drag: the predicted pattern and the beam's marker. Plotly redraws too slowly for that, so these go
// on a canvas under its axes.
"use strict";

const VIRIDIS = ["#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"];
const SHADES = 255; // the next one is beyond the horizon

const palette = (() => {
  const strip = new OffscreenCanvas(SHADES + 1, 1).getContext("2d");
  const gradient = strip.createLinearGradient(0, 0, SHADES, 0);
  VIRIDIS.forEach((stop, index) => gradient.addColorStop(index / (VIRIDIS.length - 1), stop));
  strip.fillStyle = gradient;
  strip.fillRect(0, 0, SHADES, 1);
  return new Uint32Array(strip.getImageData(0, 0, SHADES + 1, 1).data.buffer);
})();

function paintMap(pen, { shades, points }, area) {
  const bytes = atob(shades);
  const image = new ImageData(points, points);
  const pixels = new Uint32Array(image.data.buffer);
  for (let index = 0; index < pixels.length; index++) {
    const row = points - 1 - Math.floor(index / points); // v rises
    pixels[row * points + (index % points)] = palette[bytes.charCodeAt(index)];
  }
  const source = new OffscreenCanvas(points, points);
  source.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(source, 0.5, 0.5, points - 1, points - 1, area.left, area.top, area.width, area.height);
}

// Each column of pixels shows all that falls in it, so no lobe or null is lost between samples.
function paintCut(pen, { angles, levels }, toX, toY) {
  const columns = new Map();
  angles.forEach((angle, index) => {
    const column = Math.round(toX(angle));
    const [low, high] = columns.get(column) ?? [Infinity, -Infinity];
    const level = Math.max(levels[index], FLOOR_DB);
    columns.set(column, [Math.min(low, level), Math.max(high, level)]);
  });
  Object.assign(pen, { strokeStyle: colour("beam"), fillStyle: colour("beam"), lineWidth: 2, lineJoin: "round" });
  pen.beginPath();
  if (angles.length < 2 * columns.size) {
    angles.forEach((angle, index) => pen.lineTo(toX(angle), toY(Math.max(levels[index], FLOOR_DB))));
    return pen.stroke();
  }
  let [lastLow, lastHigh] = [Infinity, -Infinity];
  for (const [column, [low, high]] of columns) {
    const top = toY(Math.max(high, Math.min(lastLow, TOP_DB)));
    const bottom = toY(Math.min(low, Math.max(lastHigh, FLOOR_DB)));
    if (lastLow <= lastHigh) pen.fillRect(column, top - 0.75, 1, bottom - top + 1.5);
    [lastLow, lastHigh] = [low, high];
  }
}

function drawTrace(pattern) {
  const canvas = byId("trace");
  const { clientWidth, clientHeight } = byId("stage");
  const { l, r, t, b } = margins();
  const area = { left: l, top: t, width: clientWidth - l - r, height: clientHeight - t - b };
  Object.assign(canvas, { width: clientWidth * devicePixelRatio, height: clientHeight * devicePixelRatio });
  if (!pattern || pattern.kind !== kind()) return;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [bottom, top] = kind() === "map" ? [-1, 1] : [FLOOR_DB, TOP_DB];
  const toX = (x) => area.left + (area.width * (x / reach() + 1)) / 2;
  const toY = (y) => area.top + (area.height * (top - Math.min(y, top))) / (top - bottom);
  if (kind() === "map") paintMap(pen, pattern, area);
  else paintCut(pen, pattern, toX, toY);
  const [x, y] = placeOf(aim.beam);
  Object.assign(pen, { fillStyle: colour("beam"), strokeStyle: "#fff", lineWidth: 1.5 });
  pen.beginPath();
  pen.arc(toX(x), toY(y), 6.5, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}
