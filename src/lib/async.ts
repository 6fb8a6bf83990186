import { setMaxListeners } from 'node:events';

/** For a signal that many calls share at once, which Node would report as a leak of listeners. */
export function abortable(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
