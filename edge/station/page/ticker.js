// The page's clock, in a worker.
setInterval(() => postMessage(null), 250);
