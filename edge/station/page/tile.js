// One bed's tile.
import { query } from "./api.js";
import { $, setData, setText } from "./dom.js";
import { limitWords } from "./format.js";
import { recordingWords } from "./recording.js";
import { link } from "./state.js";
import { trace } from "./trace.js";
import { bedName, controlNote, modeWords, switchedWords } from "./wording.js";

const WAVE_MS = 4000;
const TREND_GAP_MS = 3000;
const ALARMS_OF = { heart: ["bradycardia", "tachycardia", "pulse_lost"], breathing: ["apnoea"] };

export class Tile {
  constructor(bed) {
    this.node = $("#tile").content.firstElementChild.cloneNode(true);
    this.node.href = `#${query(bed)}`;
    const names = [".name", ".chip", ".heart", ".breathing", ".why b", ".why span", ".wave", ".spark", ".limits", ".fault"];
    [this.name, this.chip, this.heart, this.breathing, this.why, this.action, this.wave, this.spark, this.limits, this.fault] =
      names.map((name) => $(name, this.node));
    [this.mode, this.off, this.status, this.reason, this.recording] = [".mode", ".off", ".status", ".reason", ".recording"].map((name) => $(name, this.node));
  }

  show(bed, { vitals, why, alarms, respiration }, withWard) {
    const [alarm] = alarms;
    this.bed = bed;
    this.beating = Boolean(vitals?.heart_rate);
    setText(this.name, bedName(bed, withWard));
    this.name.style.setProperty("--letters", this.name.textContent.length);
    const standing = alarm?.active ? alarm : undefined;
    const mode = modeWords(bed), asks = bed.unknown_infant && !bed.standby, watched = link.isSilent ? "Study only" : "Monitored";
    const quietly = (!asks && mode) || (alarm ? `${alarm.earlier_stay ? "Earlier infant" : "Ended"}: ${alarm.words}` : (this.beating && why[0]) || (vitals && !mode ? watched : ""));
    setText(this.mode, standing || asks ? mode : "");  // An alarm takes the chip, and must not hide it.
    setData(this.node, "mode", bed.mode);
    setData(this.node, "empty", bed.mode === "vacant" && !bed.unknown_infant && !this.beating && "yes");
    setText(this.chip, standing ? `${alarm.mark} ${alarm.words}` : quietly);
    setData(this.node, "priority", standing?.priority);
    setData(this.node, "urgent", standing && alarms.some((each) => each.active && !each.acknowledged && each.priority === alarm.priority) && "yes");
    setData(this.node, "standby", bed.standby && "yes");
    for (const [part, names] of Object.entries(ALARMS_OF)) {
      const own = alarms.find((each) => each.active && names.includes(each.name));
      this[part].classList.toggle("alarmed", Boolean(own));
      setData(this[part], "priority", own?.priority);
    }
    const pending = controlNote(bed) && ` · ${controlNote(bed)}`;
    this.limits.classList.toggle("failed", Boolean(bed.failure) && bed.control !== "unsupported");
    setText(this.limits, `${bed.limits ? `Limits ${limitWords(bed.limits)}` : "Limits not known"}${pending}`);
    setText(this.fault, bed.notices.length ? `⚙ ${bed.notices[0]}` : "");
    setText(this.off, switchedWords(bed));
    setData(this.node, "alarmsOff", bed.alarms_off.join(" "));
    setText(this.recording, recordingWords(bed.recording, Boolean(vitals)));
    setData(this.recording, "state", bed.recording?.state);
    setText(this.status, respiration.words);
    setText(this.reason, respiration.state === "unreadable" ? `: ${respiration.why[0]}` : "");
    setData(this.node, "respiration", respiration.state);
    showRate(this.heart, vitals?.heart_rate, "– – –");
    showRate(this.breathing, vitals?.respiratory_rate, "– –");
    setText(this.why, why[0]);
    setText(this.action, why[1]);
  }

  draw(now, colours, withTrend) {
    if (!this.beating) return;
    const wave = this.bed.wave.filter(([at]) => at <= now && at > now - WAVE_MS);
    trace(this.wave, wave, [now - WAVE_MS, now], [-2.1, 2.1], 300, colours.heart);
    if (!withTrend) return;
    const rates = this.bed.trend.map(([, rate]) => rate), span = 1000 * link.words.trend_s;
    const range = [Math.min(...rates) - 15, Math.max(...rates) + 15];
    const pen = trace(this.spark, this.bed.trend, [now - span, now], range, TREND_GAP_MS, colours.soft);
    pen.font = `${Math.max(10 * devicePixelRatio, this.spark.height / 5.5)}px system-ui`;
    pen.fillStyle = colours.soft;
    pen.fillText(`${span / 60000} min`, 0, this.spark.height - 3);
    pen.fillStyle = colours.line;
    pen.fillRect(0, this.spark.height - 1, this.spark.width, 1);
  }
}

function showRate(node, rate, dashes) {
  node.classList.toggle("blank", !rate);
  setText($(".value", node), rate ? rate.value.toFixed(0) : dashes);
  setText($(".range", node), rate ? `95%: ${Math.floor(rate.low)}–${Math.ceil(rate.high)}` : "");
}
