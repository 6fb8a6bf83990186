export type Route =
  | { readonly kind: 'el'; readonly path: string }
  /** `target` is the beacon path with its query, as the client spelt it. */
  | { readonly kind: 'cl'; readonly target: string }
  | { readonly kind: 'other'; readonly path: string };

const EL_PATHS = new Set(['/', '/el', '/el/', '/el/ws', '/el/ws/']);

/** Which layer a request's URL belongs to. */
export function routeOf(url: string): Route {
  if (url.startsWith('/eth/')) return { kind: 'cl', target: url };
  if (url.startsWith('/cl/')) return { kind: 'cl', target: url.slice(3) };
  const mark = url.indexOf('?');
  const path = mark < 0 ? url : url.slice(0, mark);
  if (path === '/cl') return { kind: 'cl', target: `/${url.slice(3)}` };
  return { kind: EL_PATHS.has(path) ? 'el' : 'other', path };
}
