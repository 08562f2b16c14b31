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
  pen.save();
  if (picture.source === "CURTAIN") fill(pen, SOLIDS[picture.curtain]);
  else drawSource(pen, picture);
  pen.restore();
  pen.globalCompositeOperation = "multiply";
  fill(pen, light(picture));
}

function fill(pen, style) {
  pen.fillStyle = style;
  pen.fillRect(0, 0, WIDTH, HEIGHT);
}

// White is the LEDs' mix, where the controller tells it.
function light({ brightness, leds = [1, 1, 1] }) {
  const level = (current) => 255 * ((brightness / 100) * (current / Math.max(...leds))) ** (1 / GAMMA);
  return `rgb(${leds.map(level).join(" ")})`;
}

function drawSource(pen, picture) {
  const { x = 0, y = 0, window, dmd, flip_horizontal, flip_vertical } = picture;
  if (window) { // a part of the DMD, in its pixels
    fill(pen, SOLIDS[picture.border_colour]);
    pen.translate((window.x * WIDTH) / dmd[0], (window.y * HEIGHT) / dmd[1]);
    pen.scale(window.width / dmd[0], window.height / dmd[1]);
    fill(pen, "#000");
  }
  pen.translate(x + WIDTH * flip_horizontal, y + HEIGHT * flip_vertical);
  pen.scale(flip_horizontal ? -1 : 1, flip_vertical ? -1 : 1);
  pen.fillStyle = pen.strokeStyle = "#fff";
  pen.textAlign = "center";
  if (picture.source === "TEST_PATTERN") testPattern(pen, picture);
  else if (picture.source === "SPLASH") write(pen, `splash ${picture.index ?? ""}`.trim(), WIDTH / 2, 330, 170);
  else VIDEOS[picture.product](pen);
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

function landscape(pen) {
  fill(pen, "#9cf");
  for (const [colour, outline] of [
    ["#fe8", "M900 150 a70 70 0 1 0 0 -1 z"],
    ["#789", `M0 420 L300 140 L520 380 L680 250 L${WIDTH} 470 V${HEIGHT} H0 z`],
    ["#5a5", `M0 470 Q500 380 ${WIDTH} 500 V${HEIGHT} H0 z`],
  ]) {
    pen.fillStyle = colour;
    pen.fill(new Path2D(outline));
  }
}

const VIDEOS = { hud: headUpDisplay, headlight: lowBeam, projector: landscape }; // by the picture's `product`

function testPattern(pen, { pattern, foreground = "WHITE", background = "BLACK" }) {
  if (pattern === "COLOUR_BARS") {
    BARS.forEach((colour, n) => {
      pen.fillStyle = SOLIDS[colour];
      pen.fillRect((n * WIDTH) / BARS.length, 0, WIDTH / BARS.length, HEIGHT);
    });
  } else if (pattern in SOLIDS || pattern === "SOLID_FIELD") {
    fill(pen, SOLIDS[pattern] ?? SOLIDS[foreground]);
  } else if (pattern.endsWith("_RAMP")) {
    const ramp = pen.createLinearGradient(0, 0, ...(pattern === "VERTICAL_RAMP" ? [0, HEIGHT] : [WIDTH, 0]));
    ramp.addColorStop(0, "#000");
    ramp.addColorStop(1, SOLIDS[foreground]);
    fill(pen, ramp);
  } else {
    fill(pen, SOLIDS[background]);
    pen.fillStyle = pen.strokeStyle = SOLIDS[foreground];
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
