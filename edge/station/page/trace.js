// A line of timed samples on a canvas. It breaks where they are more than `gap` apart.

export function trace(canvas, points, [start, end], [low, high], gap, colour) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { strokeStyle: colour, lineWidth: Math.max(1.5, height / 40), lineJoin: "round", lineCap: "round" });
  pen.beginPath();
  let last = -Infinity;
  for (const [at, value] of points) {
    const x = (width * (at - start)) / (end - start), y = (height * (high - value)) / (high - low);
    if (at - last > gap) pen.moveTo(x, y);
    pen.lineTo(x, y);
    last = at;
  }
  pen.stroke();
  return pen;
}
