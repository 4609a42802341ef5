// The one dialog, in which every act is confirmed.
import { $, element, made, setText } from "./dom.js";
import { inWords } from "./format.js";

const dialog = $("#confirm"), yes = $("#yes");
export const field = (words, input) => element("label", element("span", words), input);
export const choice = (name, options) => made("select", { name }, ...options.map(([value, words]) => made("option", { value }, words)));

// `act` gets the form's values, and gives why it failed or nothing. Without it, there is only something to look at.
export function ask(question, answer, fields, act, done) {
  setText($("#question"), question);
  setText(yes, answer);
  setText($("#no"), act ? "Cancel" : "Close");
  setText($("#refusal"), "");
  $("#fields").replaceChildren(...fields);
  yes.hidden = !act;
  let isSent = false;
  // Not on `change`: a text field fires that as the button is pressed, which would then move from under the pointer.
  $("form", dialog).oninput = () => setText($("#refusal"), "");
  $("form", dialog).onsubmit = async (event) => {
    event.preventDefault();
    if (isSent || !act) return;  // A double tap.
    isSent = true;
    const why = await act(Object.fromEntries(new FormData(event.target)));
    isSent = !why;
    if (why) return setText($("#refusal"), inWords(why));
    dialog.close();
    done();
  };
  dialog.showModal();
}

$("#no").onclick = () => dialog.close();
