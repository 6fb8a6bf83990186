export interface ServerEvent {
  /** Empty when the event has none. */
  readonly name: string;
  /** Null for a block without data, such as a comment. */
  readonly data: string | null;
}

/** The fields of one whole event. */
export function readEvent(bytes: Buffer): ServerEvent {
  let name = '';
  let data: string | null = null;
  for (const line of bytes.toString().split(/\r\n|\r|\n/)) {
    const colon = line.indexOf(':');
    const key = colon < 0 ? line : line.slice(0, colon);
    const value = colon < 0 ? '' : line.slice(colon + (line[colon + 1] === ' ' ? 2 : 1));
    if (key === 'event') name = value;
    else if (key === 'data') data = data === null ? value : `${data}\n${value}`;
  }
  return { name, data };
}
