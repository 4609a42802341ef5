// Asking the station, and saying so when it cannot be asked.

const PATIENCE_MS = 7000;

export const query = (bed, more = {}) => new URLSearchParams({ ...(bed && { ward: bed.ward, bed: bed.bed }), ...more });

// A login in the page's own address would otherwise make every request an error.
export const address = (path) => new URL(path, location.origin + location.pathname);

export const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;

export async function get(path, bed, more) {
  const answer = await fetch(address(`api/${path}?${query(bed, more)}`));
  if (!answer.ok) throw new Error(await causeOf(answer));
  return Object.assign(await answer.json(), { hasMore: answer.headers.has("Link") });
}

// Gives null if it was done, and otherwise why it was not.
export async function post(action, bed, more, body) {
  try {
    const options = { method: "POST", body: body && JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) };
    const answer = await fetch(address(`api/${action}?${query(bed, more)}`), options);
    return answer.ok ? null : await causeOf(answer);
  } catch {
    return "The station is not reachable.";
  }
}

async function causeOf(answer) {
  const text = await answer.text();
  try {
    const { detail } = JSON.parse(text);
    return typeof detail === "string" ? detail : `${detail[0].loc.at(-1)}: ${detail[0].msg}.`;
  } catch {
    return text.slice(0, 200);
  }
}
