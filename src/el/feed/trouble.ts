/** No node gave the feed what it asked for. Asking again may help. */
export class Trouble extends Error {
  constructor(
    message: string,
    /** Every node answered, and not that it is busy: waiting long is unlikely to help. */
    readonly isFirm = false,
    /** The block that could not be had. */
    readonly block = Infinity,
  ) {
    super(message);
  }

  /** Throws the same trouble as one that may pass. */
  static soften(this: void, error: unknown): never {
    throw new Trouble(Trouble.from(error).message);
  }

  /** Anything else that is thrown is a bug, which must end streams visibly and not the process. */
  static from(error: unknown): Trouble {
    return error instanceof Trouble ? error : new Trouble(`internal error: ${String(error)}`, true);
  }
}
