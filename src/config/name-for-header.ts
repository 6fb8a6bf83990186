/** A node's name as an HTTP header can carry it: what is not ASCII is percent-encoded. */
export function nameForHeader(name: string): string {
  return name.replace(/[^\x20-\x7e]+/g, encodeURIComponent);
}
