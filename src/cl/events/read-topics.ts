export interface Topics {
  /** Each once, in the client's order. */
  readonly names: readonly string[];
  /** The request for the node, with the parameter repeated: some nodes hang on commas. */
  readonly path: string;
  /** Equal for clients that can share a stream. */
  readonly key: string;
}

export function readTopics(path: string): Topics {
  const mark = path.indexOf('?');
  const base = (mark < 0 ? path : path.slice(0, mark)).replace(/\/$/, '');
  const query = new URLSearchParams(mark < 0 ? '' : path.slice(mark + 1));
  const listed = query.getAll('topics').flatMap((value) => value.split(','));
  const names = [...new Set(listed.map((name) => name.trim()))].filter((name) => name !== '');
  query.delete('topics');

  const pathWith = (topics: readonly string[]): string => {
    const pairs = topics.map((name): [string, string] => ['topics', name]);
    const text = new URLSearchParams([...pairs, ...query]).toString();
    return text ? `${base}?${text}` : base;
  };
  return { names, path: pathWith(names), key: pathWith(names.toSorted()) };
}
