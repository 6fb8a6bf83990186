import { setMaxListeners } from 'node:events';

/** For a signal that many calls share at once, which Node would report as a leak of listeners. */
export function abortable(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** A reason for `abort` on a hot path. Without one, Node builds an exception with a stack trace. */
export const OVER = 'over';
