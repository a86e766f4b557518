const NOTICES = {
  requeued: "Requeued, with a fresh set of attempts.",
  paused: "Paused.",
  resumed: "Resumed.",
  triggered: "Fired.",
  overlapped: "Skipped, because an earlier tick is still unsettled.",
  retried: "A worker will resume the run at its failed step.",
  cancelled: "Cancellation requested. A worker will undo the run's steps.",
  unchanged: "Nothing changed: it had already moved on.",
};

/** How an action ended. The URL carries only this key, so that no link can put words on the page. */
export type Notice = keyof typeof NOTICES;

/** The sentence for a key, if it is one. */
export function noticeText(key = ""): string | undefined {
  return Object.hasOwn(NOTICES, key) ? NOTICES[key as Notice] : undefined;
}
