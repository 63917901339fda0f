"use strict";
// Draws each .viewer with WebGL: an atom is a point that is shaded as a ball. Without WebGL, the
// still picture stays.
//
// viewer.py puts this JSON into each .viewer. All atoms lie within 1 of the origin.
//   frames  for each stored frame, its `points` (int16, in base64) and the `edges` of its box
//   range   the stored coordinate that stands for 1
//   steps   for each step of the slider, its `frame`, its `labels` (int8, in base64) and `when` it is
//   start   the first step to show
//   colors  each label's color, from the label -1
//   basins  each label's basin, from the label -1
//   radius  an atom's radius
//   cut     the first depth of the cut
//   tilt    the first angle of the view, in radians
//   rare    a state with a smaller share of the atoms is drawn on top

const VERTEX_SHADER = `
attribute vec3 position;
attribute vec4 color;  // its alpha is 1 for an atom that is always on top
uniform mat3 rotation;
uniform vec2 scale;
uniform float size;  // of a ball, in pixels; 0 for the edges of the box
uniform float cut;
varying vec3 tint;
void main() {
  vec3 seen = rotation * position;
  bool isOnTop = color.a >= 0.5;
  bool isCutAway = size > 0.0 && !isOnTop && seen.z > cut;
  float depth = -0.3 * clamp(seen.z, -1.4, 1.4) + (isOnTop ? -0.5 : 0.5);
  // A depth beyond 1 is not drawn.
  gl_Position = vec4(seen.xy * scale, isCutAway ? 2.0 : depth, 1.0);
  gl_PointSize = size;
  tint = color.rgb;
}`;

const FRAGMENT_SHADER = `
precision mediump float;
uniform bool isBall;
varying vec3 tint;
void main() {
  // It goes from 0 in the middle of a ball to 1 at its edge.
  float rim = isBall ? 4.0 * dot(gl_PointCoord - 0.5, gl_PointCoord - 0.5) : 0.0;
  if (rim > 1.0) discard;
  gl_FragColor = vec4(tint * (1.0 - 0.5 * rim * rim), 1.0);
}`;

// The locations of the vertex shader's two attributes.
const POSITION = 0;
const COLOR = 1;

const MS_PER_STEP = 120;
const RADIANS_PER_PIXEL = 0.01;
const PIXELS_PER_KEY = 15;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const IDENTITY = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

function decodeBase64(text) {
  return Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer;
}

// Returns the red, green and blue of "#rrggbb", each from 0 to 255.
function parseColor(hex) {
  return [1, 3, 5].map(start => parseInt(hex.slice(start, start + 2), 16));
}

// A rotation is the images of x, y and z. Returns it turned further about the screen's two axes.
function rotate(rotation, aboutY, aboutX) {
  const { sin, cos } = Math;
  return rotation.map(([x, y, z]) => {
    const newX = x * cos(aboutY) + z * sin(aboutY);
    const halfwayZ = z * cos(aboutY) - x * sin(aboutY);
    const newY = y * cos(aboutX) - halfwayZ * sin(aboutX);
    const newZ = halfwayZ * cos(aboutX) + y * sin(aboutX);
    return [newX, newY, newZ];
  });
}

function attachShader(gl, program, kind, source) {
  const shader = gl.createShader(kind);
  gl.shaderSource(shader, source);
  gl.compileShader(shader);
  gl.attachShader(program, shader);
}

// Returns null if the graphics card does not take the shaders.
function compileProgram(gl) {
  const program = gl.createProgram();
  attachShader(gl, program, gl.VERTEX_SHADER, VERTEX_SHADER);
  attachShader(gl, program, gl.FRAGMENT_SHADER, FRAGMENT_SHADER);
  gl.bindAttribLocation(program, POSITION, "position");
  gl.bindAttribLocation(program, COLOR, "color");
  gl.linkProgram(program);
  return gl.getProgramParameter(program, gl.LINK_STATUS) ? program : null;
}

class Viewer {
  constructor(root, gl, program) {
    this.root = root;
    this.gl = gl;
    this.program = program;
    this.canvas = gl.canvas;
    this.data = JSON.parse(this.find("script").textContent);
    this.rotation = rotate(IDENTITY, this.data.tilt, this.data.tilt);
    this.playTimer = null;

    this.slider = this.find(".step");
    this.slider.min = 0;
    this.slider.max = this.data.steps.length - 1;
    this.slider.value = this.data.start;
    this.find(".cut").value = -this.data.cut;

    this.pointBuffer = gl.createBuffer();
    this.colorBuffer = gl.createBuffer();
    this.edgeBuffer = gl.createBuffer();
    gl.useProgram(program);
    gl.enable(gl.DEPTH_TEST);
    this.loadStep();
    this.halfWidth = this.halfExtent(0);
    this.halfHeight = this.halfExtent(1);
    this.listenForTurning();
    this.listenToControls();
  }

  find(selector) {
    return this.root.querySelector(selector);
  }

  // Shows either the canvas and its controls, or the still picture.
  showLive(isLive) {
    this.find(".live").hidden = !isLive;
    this.find(".still").hidden = isLive;
  }

  // Returns how far the view must reach across (axis 0) or up (axis 1) to hold all atoms.
  halfExtent(axis) {
    const { points, rotation } = this;
    const [fromX, fromY, fromZ] = rotation.map(image => image[axis]);
    let furthest = 0.3;
    for (let i = 0; i < points.length; i += 3) {
      const seen = fromX * points[i] + fromY * points[i + 1] + fromZ * points[i + 2];
      furthest = Math.max(furthest, Math.abs(seen));
    }
    return 1.1 * furthest + this.data.radius;
  }

  listenForTurning() {
    const { canvas } = this;
    let lastDrag = null;
    canvas.addEventListener("pointerdown", event => {
      canvas.setPointerCapture(event.pointerId);
      lastDrag = event;
    });
    canvas.addEventListener("pointermove", event => {
      if (!lastDrag) return;
      this.turnBy(event.clientX - lastDrag.clientX, event.clientY - lastDrag.clientY);
      lastDrag = event;
    });
    canvas.addEventListener("lostpointercapture", () => {
      lastDrag = null;
    });
    canvas.addEventListener("keydown", event => {
      if (!ARROWS[event.key]) return;
      event.preventDefault();
      const [right, down] = ARROWS[event.key];
      this.turnBy(right * PIXELS_PER_KEY, down * PIXELS_PER_KEY);
    });
  }

  listenToControls() {
    this.root.addEventListener("input", event => {
      if (!event.target.matches(".cut, .zoom")) this.loadStep();
      this.draw();
    });
    this.find(".play")?.addEventListener("click", () => this.togglePlay());
    this.canvas.addEventListener("webglcontextlost", () => this.showLive(false));
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  // Turns the view as a drag by so many pixels does.
  turnBy(right, down) {
    this.rotation = rotate(this.rotation, right * RADIANS_PER_PIXEL, down * RADIANS_PER_PIXEL);
    this.draw();
  }

  togglePlay() {
    if (this.playTimer) {
      clearInterval(this.playTimer);
      this.playTimer = null;
    } else {
      this.playTimer = setInterval(() => this.goToNextStep(), MS_PER_STEP);
    }
    this.find(".play").textContent = this.playTimer ? "Pause" : "Play";
  }

  goToNextStep() {
    const next = Number(this.slider.value) + 1;
    this.goToStep(next % this.data.steps.length);
  }

  goToStep(index) {
    this.slider.value = index;
    this.loadStep();
    this.draw();
  }

  // Returns a map from each shown label to its red, green, blue and alpha, and colors the dots of
  // the checkboxes to match.
  colorLabels(labels) {
    const { data } = this;
    const counts = data.colors.map(() => 0);
    for (const label of labels) counts[label + 1] += 1;
    const isByBasin = this.find(".by-basin")?.checked;

    const colorOfLabel = new Map();
    for (let label = -1; label < data.colors.length - 1; label++) {
      const coloredAs = isByBasin ? data.basins[label + 1] : label;
      const color = data.colors[coloredAs + 1];
      const checkbox = this.find(`[data-label="${label}"]`);
      if (checkbox) {
        checkbox.nextElementSibling.style.color = color;
        if (!checkbox.checked) continue;
      }
      const isRare = label > 0 && counts[label + 1] < data.rare * labels.length;
      colorOfLabel.set(label, [...parseColor(color), isRare ? 255 : 0]);
    }
    return colorOfLabel;
  }

  // Hands the shown atoms of the slider's step to the graphics card.
  loadStep() {
    const { data } = this;
    const step = data.steps[this.slider.value];
    const frame = data.frames[step.frame];
    const coordinates = new Int16Array(decodeBase64(frame.points));
    const labels = new Int8Array(decodeBase64(step.labels));
    const colorOfLabel = this.colorLabels(labels);

    const points = new Float32Array(coordinates.length);
    const colors = new Uint8Array(4 * labels.length);
    let nShown = 0;
    for (let atom = 0; atom < labels.length; atom++) {
      const color = colorOfLabel.get(labels[atom]);
      if (!color) continue;
      for (let axis = 0; axis < 3; axis++) {
        points[3 * nShown + axis] = coordinates[3 * atom + axis] / data.range;
      }
      colors.set(color, 4 * nShown);
      nShown += 1;
    }

    this.upload(this.pointBuffer, points);
    this.upload(this.colorBuffer, colors);
    this.upload(this.edgeBuffer, new Float32Array(frame.edges));
    this.points = points;
    this.nShown = nShown;
    this.nEdgeEnds = frame.edges.length / 3;
    this.find(".when").textContent = step.when[0].toUpperCase() + step.when.slice(1);
  }

  upload(buffer, array) {
    const { gl } = this;
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.bufferData(gl.ARRAY_BUFFER, array, gl.DYNAMIC_DRAW);
  }

  uniform(name) {
    return this.gl.getUniformLocation(this.program, name);
  }

  // Makes an attribute of the vertex shader read `size` numbers for each vertex from `buffer`.
  feedAttribute(location, buffer, size, type, isNormalized) {
    const { gl } = this;
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.vertexAttribPointer(location, size, type, isNormalized, 0, 0);
    gl.enableVertexAttribArray(location);
  }

  draw() {
    const { gl, canvas } = this;
    if (!canvas.clientWidth) return; // it is hidden
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) {
      canvas.width = width;
      canvas.height = height;
    }
    const zoom = 2 ** Number(this.find(".zoom").value);
    const pixelsPerUnit = zoom * Math.min(width / 2 / this.halfWidth, height / 2 / this.halfHeight);

    gl.viewport(0, 0, width, height);
    gl.clearColor(1, 1, 1, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix3fv(this.uniform("rotation"), false, this.rotation.flat());
    gl.uniform2f(this.uniform("scale"), 2 * pixelsPerUnit / width, 2 * pixelsPerUnit / height);
    gl.uniform1f(this.uniform("cut"), 0.001 - Number(this.find(".cut").value));
    this.drawAtoms(Math.max(1.5, 2 * pixelsPerUnit * this.data.radius));
    this.drawBox();
  }

  drawAtoms(diameter) {
    const { gl } = this;
    gl.uniform1i(this.uniform("isBall"), 1);
    gl.uniform1f(this.uniform("size"), diameter);
    this.feedAttribute(POSITION, this.pointBuffer, 3, gl.FLOAT, false);
    this.feedAttribute(COLOR, this.colorBuffer, 4, gl.UNSIGNED_BYTE, true);
    if (this.nShown) gl.drawArrays(gl.POINTS, 0, this.nShown);
  }

  drawBox() {
    const { gl } = this;
    gl.uniform1i(this.uniform("isBall"), 0);
    gl.uniform1f(this.uniform("size"), 0);
    this.feedAttribute(POSITION, this.edgeBuffer, 3, gl.FLOAT, false);
    gl.disableVertexAttribArray(COLOR);
    gl.vertexAttrib4f(COLOR, 0.3, 0.3, 0.3, 0);
    if (this.nEdgeEnds) gl.drawArrays(gl.LINES, 0, this.nEdgeEnds);
  }
}

function startViewer(root) {
  const gl = root.querySelector("canvas").getContext("webgl", { preserveDrawingBuffer: true });
  if (!gl) return;
  const program = compileProgram(gl);
  if (!program) return;
  root.viewer = new Viewer(root, gl, program);
  root.viewer.showLive(true);
  root.viewer.draw();
}

// Shows the table and the view of the Δt at which the scan's slider stands.
function showDeltaT(slider) {
  const chosen = Number(slider.value);
  const tables = document.querySelectorAll("#scan .at");
  tables.forEach((table, index) => {
    table.hidden = index !== chosen;
  });
  slider.setAttribute("aria-valuetext", tables[chosen].querySelector("caption").textContent);
  document.querySelector("#scan .viewer")?.viewer?.goToStep(chosen);
}

for (const root of document.querySelectorAll(".viewer")) startViewer(root);

const deltaTSlider = document.getElementById("delta-t");
if (deltaTSlider) {
  deltaTSlider.addEventListener("input", () => showDeltaT(deltaTSlider));
  showDeltaT(deltaTSlider);
}
