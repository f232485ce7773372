"""What the tests of pages look for in a browser: text that collides, overflows or has no glyph."""

import base64
from pathlib import Path

DESK, PHONE = 1200, 375

# Each line of text in each SVG on view is held against the others, its box and the SVG's edge.
# A line is a quadrilateral, since it may be turned. Its top and bottom are mostly blank.
MISPLACED = """() => {
  const corners = (line) => {
    const { x, y, width, height } = line.getBBox();
    const [top, bottom] = [y + 0.2 * height, y + 0.8 * height];
    return [[x, top], [x + width, top], [x + width, bottom], [x, bottom]].map(
      (corner) => new DOMPoint(...corner).matrixTransform(line.getScreenCTM()));
  };
  const isBeyond = (one, other) => one.some((from, side) => {
    const to = one[(side + 1) % 4];
    return other.every(
      ({ x, y }) => (to.x - from.x) * (y - from.y) - (to.y - from.y) * (x - from.x) <= 0);
  });
  const holds = (box, { x, y }) =>
    box.left - 1 <= x && x <= box.right + 1 && box.top - 1 <= y && y <= box.bottom + 1;
  const faults = [];
  for (const svg of document.querySelectorAll("svg")) {
    if (!svg.getClientRects().length) continue;
    const lines = [...svg.querySelectorAll("text:not(:has(tspan)), tspan")]
      .filter((line) => line.textContent.trim())
      .map((line) => ({ text: line.textContent, at: corners(line) }));
    const boxes = [...svg.querySelectorAll(".box, .panel")]
      .map((one) => one.getBoundingClientRect());
    lines.forEach(({ text, at }, index) => {
      const inside = (box) => at.filter((corner) => holds(box, corner)).length;
      if (inside(svg.getBoundingClientRect()) < 4) faults.push(`${text} leaves the picture`);
      if (boxes.some((box) => inside(box) % 4)) faults.push(`${text} crosses a box`);
      for (const other of lines.slice(0, index)) {
        if (isBeyond(at, other.at) || isBeyond(other.at, at)) continue;
        faults.push(`${text} covers ${other.text}`);
      }
    });
  }
  return faults;
}"""

# A character without a glyph is drawn like one that Unicode will never assign.
GLYPHLESS = """() => {
  const pen = new OffscreenCanvas(40, 40).getContext("2d", { willReadFrequently: true });
  const drawn = (letter, font) => {
    pen.clearRect(0, 0, 40, 40);
    pen.font = `24px ${font}`;
    pen.fillText(letter, 4, 30);
    return pen.getImageData(0, 0, 40, 40).data.join();
  };
  const uses = new Map();
  for (const line of document.querySelectorAll("svg text")) {
    for (const letter of line.textContent.match(/[^\\0-~\\p{Cf}]/gu) ?? []) {
      uses.set(letter, getComputedStyle(line).fontFamily);
    }
  }
  return [...uses].filter(([letter, font]) => drawn(letter, font) === drawn("\\u{10FFFF}", font))
    .map(([letter]) => `${letter} has no glyph`);
}"""


def faults_in_text(page):
    return page.evaluate(MISPLACED) + page.evaluate(GLYPHLESS)


def charts_laid_open(page, path):
    """Write a page of a report's drawn charts, at both widths, in which their text is in reach."""
    sources = page.evaluate(
        "[...document.querySelectorAll('picture > *')].map(one => one.srcset || one.src)"
    )
    charts = (base64.b64decode(source.partition(",")[2]).decode() for source in sources)
    body = "".join(chart[chart.index("<svg") :] for chart in charts)
    Path(path).write_text(f'<!DOCTYPE html><meta charset="utf-8">{body}', "utf-8")
    return Path(path).resolve().as_uri()
