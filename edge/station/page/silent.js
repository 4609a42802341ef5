// The notice that every page bears in a silent study.
import { get } from "./api.js";
import { element, made, setData } from "./dom.js";

export const SILENT_WORDS = "This station does not alarm";
const notice = made("p", { id: "silent", role: "status", hidden: true },
  element("b", SILENT_WORDS), element("span", "Silent study: alarms are only logged. Rely on the bedside monitors."));

export function showSilent(isSilent, before = document.body.firstChild) {
  if (!notice.isConnected) before.before(notice);
  notice.hidden = !isSilent;
  setData(document.documentElement, "silent", isSilent && "yes");
}

// For a page that takes no stream. While the station is out of reach, its last word holds.
export const askSilent = () => get("session").then(({ silent }) => showSilent(silent), () => {});
