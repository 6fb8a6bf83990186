import type { Layer } from '../config/config.js';

export type AdminOrder =
  | { readonly action: 'reload' }
  | { readonly action: 'unpin'; readonly layer: Layer }
  | { readonly action: 'drain' | 'undrain' | 'pin'; readonly layer: Layer; readonly node: string };

/** What a path under `/admin` asks for; null if it is no route. A node's name is percent-encoded. */
export function readAdminPath(path: string): AdminOrder | null {
  if (path === '/admin/reload') return { action: 'reload' };
  const [root, admin, layer, name, action, ...rest] = path.split('/');
  if (root !== '' || admin !== 'admin' || (layer !== 'el' && layer !== 'cl')) return null;
  if (name === 'unpin' && action === undefined) return { action: 'unpin', layer };
  if (!name || rest.length > 0) return null;
  if (action !== 'drain' && action !== 'undrain' && action !== 'pin') return null;
  try {
    return { action, layer, node: decodeURIComponent(name) };
  } catch {
    return null;
  }
}
