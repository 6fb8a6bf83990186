// The JSON-RPC error codes that the proxy sends or looks for.

export const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
export const METHOD_NOT_FOUND = -32601;
export const INVALID_PARAMS = -32602;
export const INTERNAL_ERROR = -32603;
export const TIMED_OUT = -32002;
export const LIMIT_EXCEEDED = -32005;
