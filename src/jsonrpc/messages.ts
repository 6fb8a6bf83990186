// JSON-RPC messages as the proxy holds them: slices of the bytes that came, never parsed values.

export interface RpcError {
  readonly code: number;
  readonly message: string;
}

export interface Call {
  readonly kind: 'call';
  /** With its escapes decoded. */
  readonly method: string;
  /** The id's JSON text, as it was sent (`null` is an id). Undefined for a notification. */
  readonly id: string | undefined;
  /** The JSON text of `params`. */
  readonly params: Buffer | undefined;
  /** The whole call, as it was sent. */
  readonly bytes: Buffer;
}

/** A message, or one item of a batch, that is answered with an error and never forwarded. */
export interface Invalid {
  readonly kind: 'invalid';
  /** The id's JSON text where it could be read, else `null`. */
  readonly id: string;
  readonly error: RpcError;
  /** Past a limit, not malformed. */
  readonly overLimit: boolean;
}

export interface Batch {
  readonly kind: 'batch';
  /** Each method that is called, once. Null if an item is invalid. */
  readonly methods: readonly string[] | null;
  /** The number of items, or a bound above it. */
  readonly size: number;
  /** The number of calls with an id, or a bound above it. */
  readonly owed: number;
  /** Never empty. They may be read only now, so use `methods` where that is enough. */
  readonly items: readonly (Call | Invalid)[];
  readonly bytes: Buffer;
}

/** A client's message. Its `bytes` are slices of the input, without a byte-order mark. */
export type Envelope = Call | Batch | Invalid;

/** One JSON-RPC response from a node. */
export interface Reply {
  /** The id's JSON text; undefined when there is none. */
  readonly id: string | undefined;
  /** The JSON text of `result`; undefined when there is none. */
  readonly result: Buffer | undefined;
  /** A missing code reads as 0, and an error that is a bare string as its message. */
  readonly error: RpcError | undefined;
  readonly bytes: Buffer;
}
