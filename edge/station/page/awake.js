// Keeps the screen on, the tab from being put to sleep, and time while the tab is hidden.

let screenLock = null, isAsking = false;

export const screenMaySleep = () => document.visibilityState === "visible" && !isAsking && (screenLock?.released ?? true);

// The browser takes the lock away whenever the tab is hidden, and gives none to a page without TLS beyond loopback.
async function holdScreen() {
  if (!screenMaySleep() || !navigator.wakeLock) return;
  isAsking = true;
  screenLock = await navigator.wakeLock.request("screen").catch(() => null);
  isAsking = false;
}

export function stayAwake(tick) {
  // Chrome and Edge do not freeze a tab that holds a Web Lock.
  navigator.locks?.request("nurse-station", { mode: "shared" }, () => new Promise(() => {}));
  // A hidden tab's own timers may run only once a minute. A worker's are not slowed.
  const ticker = new Worker("ticker.js");
  ticker.onmessage = tick;
  setInterval(tick, 1000);  // Should the worker fail to load.
  for (const event of ["visibilitychange", "click"]) document.addEventListener(event, holdScreen);
  setInterval(holdScreen, 30000);
  holdScreen();
}
