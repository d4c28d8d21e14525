// Placing the names of holes and targets, so that each stands by its own mark and hides no other.
"use strict";
// In pixels: a label's height, the width of one letter, and how far a mark reaches from its middle.
const LABEL_HEIGHT = 16;
const LETTER_WIDTH = 6.5;
const MARK_REACH = 7;
// The pixels between a mark and its label that are tried, each in so many directions.
const LABEL_GAPS = [5, 16, 32, 52, 80];
const LABEL_DIRECTIONS = 16;

const boxAround = ([x, y], halfWidth, halfHeight) => [x - halfWidth, y - halfHeight, x + halfWidth, y + halfHeight];
const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
const distanceTo = (box, [x, y]) => Math.hypot(Math.max(box[0] - x, 0, x - box[2]), Math.max(box[1] - y, 0, y - box[3]));

function placesAround([x, y], text) {
  const [halfWidth, halfHeight] = [(LETTER_WIDTH * text.length) / 2 + 4, LABEL_HEIGHT / 2];
  return LABEL_GAPS.flatMap((gap) => Array.from({ length: LABEL_DIRECTIONS }, (_, n) => {
    const angle = (2 * Math.PI * n) / LABEL_DIRECTIONS;
    const ax = Math.cos(angle) * (halfWidth + MARK_REACH + gap);
    const ay = Math.sin(angle) * (halfHeight + MARK_REACH + gap);
    return { ax, ay, gap, box: boxAround([x + ax, y + ay], halfWidth, halfHeight) };
  }));
}

// Return for each label, of `text` at a `pixel`, the offset of its middle within a plot of some size.
function labelOffsets(labels, marks, [width, height]) {
  const taken = marks.map((pixel) => boxAround(pixel, MARK_REACH, MARK_REACH));
  return labels.map(({ pixel, text }) => {
    const cost = ({ box, gap }) => {
      const hidden = taken.filter((other) => overlap(box, other)).length;
      const isOutside = box[0] < 0 || box[1] < 0 || box[2] > width || box[3] > height;
      const nearer = marks.filter((mark) => distanceTo(box, mark) < distanceTo(box, pixel) - 0.5).length;
      return 1000 * (hidden + isOutside) + 100 * nearer + gap;
    };
    const best = placesAround(pixel, text).reduce((a, b) => (cost(b) < cost(a) ? b : a));
    taken.push(best.box);
    return { ax: best.ax, ay: best.ay };
  });
}
