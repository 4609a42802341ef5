// A stay's study code.
import { post } from "./api.js";
import { ask, field } from "./dialog.js";
import { made } from "./dom.js";

export function askStudyCode(stay, code, whose, done) {
  const input = made("input", { name: "code", value: code ?? "", maxLength: 24, size: 14, autocomplete: "off", placeholder: "NICU-017" });
  const question = `Study code for ${whose}. Never use a name or a hospital number. Leave it empty for none.`;
  ask(question, "Set code", [field("Study code", input)], (values) => post("study-code", null, { stay, ...values }), done);
}
