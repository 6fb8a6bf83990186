import type { Pool } from '../pool/pool.js';

/**
 * A backup serves, or no primary is healthy. The second half is what the flag means in Chainbound's
 * Vixy, and keeps an alert on it from clearing when the backup dies too.
 */
export function isFailoverActive({ snapshot, route }: Pool): boolean {
  if (snapshot.onBackup) return true;
  // The active primary is not listed while it serves until a reload's new nodes are judged.
  if (snapshot.active !== null && !snapshot.nodes.some((node) => node.active)) return false;
  const healthy = snapshot.nodes.filter((node) => node.healthy);
  const isJudged = route.state !== 'waiting' || healthy.length > 0;
  return snapshot.nodes.length > 0 && isJudged && !healthy.some((node) => node.tier === 'primary');
}
