// Draws what the box sees, a few times a second. When that stops, no picture is left on the screen.

const EVERY_MS = 250, TIMEOUT_MS = 4000, CANVAS_WIDTH = 960;
const OUTLINES = { infant: ["#fff", 0], skin: ["#4fe08b", 1], chest: ["#c9c2ff", 0] };  // With where its name goes: top or bottom.
const $ = (selector) => document.querySelector(selector);

function say(words, isGood = false) {
  if ($("#verdict").textContent !== words) $("#verdict").textContent = words;
  $("#verdict").classList.toggle("good", isGood);
}

async function drawPicture({ jpeg, size: [width, height], boxes }) {
  const picture = await createImageBitmap(new Blob([Uint8Array.from(atob(jpeg), (letter) => letter.charCodeAt(0))]));
  const scale = CANVAS_WIDTH / width, canvas = Object.assign($("#picture"), { width: CANVAS_WIDTH, height: scale * height });
  const pen = Object.assign(canvas.getContext("2d"), { font: "bold 30px system-ui", lineJoin: "round" });
  pen.drawImage(picture, 0, 0, canvas.width, canvas.height);
  picture.close();
  const outlines = Object.entries(boxes).map(([name, box]) => [name, box.map((each) => scale * each), ...OUTLINES[name]]);
  for (const [, box, colour] of outlines) {
    for (const [strokeStyle, lineWidth] of [["#000", 7], [colour, 3]]) Object.assign(pen, { strokeStyle, lineWidth }).strokeRect(...box);
  }
  for (const [name, [x, y, , down], colour, isBelow] of outlines) {
    const label = [name, x + 8, isBelow ? y + down - 10 : y + 30];
    Object.assign(pen, { strokeStyle: "#000", lineWidth: 5, fillStyle: colour }).strokeText(...label);
    pen.fillText(...label);
  }
}

function drawWave(id, samples, note) {
  $(`#${id} polyline`).setAttribute("points", (samples ?? []).map((value, at) => `${at / (samples.length - 1)},${-value}`).join(" "));
  $(`#${id}`).previousElementSibling.lastElementChild.textContent = samples ? note : "not seen";
}

function findingRow({ check, result, detail, remedy }) {
  const row = Object.assign(document.createElement("tr"), { className: result });
  row.append(Object.assign(document.createElement("th"), { textContent: `${result === "ok" ? "✓" : "✕"} ${check}` }));
  row.insertCell().textContent = remedy ? `${detail.replace(/\.$/, "")}. ${remedy}` : detail;
  return row;
}

async function show(view) {
  await drawPicture(view);
  drawWave("pulse", view.pulse, view.is_pulse_trusted ? "last 6 s" : "last 6 s, not trusted");
  $("#pulse").classList.toggle("doubted", !view.is_pulse_trusted);
  drawWave("chest", view.chest, "last 16 s");
  $("tbody").replaceChildren(...view.findings.map(findingRow));
  const wrong = view.findings.filter((each) => each.result !== "ok").map((each) => each.check);
  say(wrong.length ? `Not yet: ${wrong.join(", ")}` : "Well aimed", !wrong.length);
}

async function refresh() {
  let view;
  try {
    const answer = await fetch(new URL("view", location.origin + location.pathname), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    view = await answer.json();
    $("#left").textContent = `It closes in ${Math.ceil(answer.headers.get("X-Seconds-Left") / 60)} min.`;
    if (!view.problem) await show(view);
  } catch {
    view = { problem: "The live view has closed, or cannot be reached. Run nicu-edge aim again." };
    $("#left").textContent = "";
  }
  if (view.problem) {
    $("#picture").width = 0;
    say(view.problem);
  }
  $("main").hidden = Boolean(view.problem);
  setTimeout(refresh, view.problem ? 4 * EVERY_MS : EVERY_MS);
}

refresh();
