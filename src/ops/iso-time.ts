/** Milliseconds since 1970 as ISO 8601 in UTC. */
export function isoTime(wall: number): string {
  return new Date(wall).toISOString();
}
