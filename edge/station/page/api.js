// Asking the station, and saying so when it cannot be asked.

const TIMEOUT_MS = 7000;

// A bed as it is at this moment. An act on it names the stay that was seen, and is refused if that has gone.
export const seen = (bed) => ({ ...bed, seenStay: bed.stay ?? "" });

export const query = (bed, more = {}) =>
  new URLSearchParams({ ...(bed && { ward: bed.ward, bed: bed.bed }), ...(bed?.seenStay !== undefined && { stay: bed.seenStay }), ...more });

// A login in the page's own address would otherwise make every request an error.
export const address = (path) => new URL(path, location.origin + location.pathname);

export const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;

export async function get(path, bed, more) {
  const answer = await fetch(address(`api/${path}?${query(bed, more)}`));
  if (!answer.ok) throw new Error(await causeOf(answer));
  return Object.assign(await answer.json(), { hasMore: answer.headers.has("Link") });
}

// Gives null if it was done, and otherwise why it was not.
export async function post(action, bed, more, body, timeoutMs = TIMEOUT_MS) {
  try {
    const options = { method: "POST", body: body && JSON.stringify(body), signal: AbortSignal.timeout(timeoutMs) };
    const answer = await fetch(address(`api/${action}?${query(bed, more)}`), options);
    return answer.ok ? null : await causeOf(answer);
  } catch {
    return "The station is not reachable.";
  }
}

// Whether the station, or the proxy before it, answers and turns this login away.
export async function isLoginRefused() {
  const answer = await fetch(address("api/switch"), { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => null);
  return answer?.type === "opaqueredirect" || [401, 403].includes(answer?.status);
}

async function causeOf(answer) {
  if (answer.status === 401) return "This login is no longer accepted. Load the page again to log in.";
  const text = await answer.text();
  try {
    const { detail } = JSON.parse(text);
    return typeof detail === "string" ? detail : `${detail[0].loc.at(-1)}: ${detail[0].msg}.`;
  } catch {
    return text.slice(0, 200);
  }
}
