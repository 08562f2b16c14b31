// An illustration of what the DMD shows. The emulator has no pixels, so each source gets a stand-in.

const WIDTH = 1152, HEIGHT = 576;
const GAMMA = 2.2;
const SOLIDS = {
  BLACK: "#000", WHITE: "#fff", RED: "#f00", GREEN: "#0f0", BLUE: "#00f", CYAN: "#0ff", MAGENTA: "#f0f", YELLOW: "#ff0",
};
const BARS = ["WHITE", "YELLOW", "CYAN", "GREEN", "MAGENTA", "RED", "BLUE", "BLACK"];
const CELL = 72;

export function drawPreview(canvas, picture) {
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.fillRect(0, 0, canvas.width, canvas.height);
  if (!picture) return;
  pen.scale(canvas.width / WIDTH, canvas.height / HEIGHT);
  pen.translate(picture.x + WIDTH * picture.flip_horizontal, picture.y + HEIGHT * picture.flip_vertical);
  pen.scale(picture.flip_horizontal ? -1 : 1, picture.flip_vertical ? -1 : 1);
  pen.globalAlpha = (picture.brightness / 100) ** (1 / GAMMA);
  pen.fillStyle = pen.strokeStyle = "#fff";
  pen.textAlign = "center";
  if (picture.source === "TEST_PATTERN") testPattern(pen, picture.pattern);
  else if (picture.source === "SPLASH") write(pen, "splash", WIDTH / 2, 330, 170);
  else if (picture.product === "hud") headUpDisplay(pen);
  else lowBeam(pen);
}

function write(pen, text, x, y, size) {
  pen.font = `bold ${size}px system-ui, sans-serif`;
  pen.fillText(text, x, y);
}

function headUpDisplay(pen) {
  write(pen, "87", 576, 340, 250);
  write(pen, "km/h", 576, 430, 64);
  write(pen, "90", 930, 292, 84);
  write(pen, "300 m", 220, 430, 56);
  pen.lineWidth = 22;
  pen.strokeStyle = "#f44";
  pen.stroke(new Path2D("M840 262 a90 90 0 1 0 0 -1 z"));
  pen.strokeStyle = "#5cf";
  pen.stroke(new Path2D("M170 350 V220 H290 M240 165 L295 220 L240 275"));
}

function lowBeam(pen) {
  pen.fillStyle = pen.createRadialGradient(620, 300, 30, 576, 320, 560);
  pen.fillStyle.addColorStop(0, "#fff");
  pen.fillStyle.addColorStop(1, "#000");
  pen.fill(new Path2D(`M0 260 H560 L700 170 H${WIDTH} V${HEIGHT} H0 z`));
}

function testPattern(pen, pattern) {
  if (pattern === "COLOUR_BARS") {
    BARS.forEach((colour, n) => {
      pen.fillStyle = SOLIDS[colour];
      pen.fillRect((n * WIDTH) / BARS.length, 0, WIDTH / BARS.length, HEIGHT);
    });
  } else if (pattern in SOLIDS || pattern.endsWith("_RAMP")) {
    const ramp = pen.createLinearGradient(0, 0, ...(pattern === "VERTICAL_RAMP" ? [0, HEIGHT] : [WIDTH, 0]));
    ramp.addColorStop(0, "#000");
    ramp.addColorStop(1, "#fff");
    pen.fillStyle = SOLIDS[pattern] ?? ramp;
    pen.fillRect(0, 0, WIDTH, HEIGHT);
  } else {
    pen.lineWidth = 4;
    for (let x = 0; x < WIDTH; x += CELL) for (let y = 0; y < HEIGHT; y += CELL) tile(pen, pattern, x, y);
  }
}

function tile(pen, pattern, x, y) {
  if (pattern === "CHECKERBOARD" && ((x + y) / CELL) % 2) pen.fillRect(x, y, CELL, CELL);
  if (pattern === "GRID" || pattern === "HORIZONTAL_LINES") pen.fillRect(x, y, CELL, 4);
  if (pattern === "GRID" || pattern === "VERTICAL_LINES") pen.fillRect(x, y, 4, CELL);
  if (pattern === "DIAGONAL_LINES") pen.stroke(new Path2D(`M${x} ${y} l${CELL} ${CELL}`));
}
