/** Table keys and list positions, from the top of the file. */
export type KeyPath = readonly (string | number)[];

export interface Problem {
  readonly path: KeyPath;
  /** What is wrong and what to write instead. Never quotes a value, which may be a secret. */
  readonly message: string;
}
