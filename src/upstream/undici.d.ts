// The two parts of undici that the proxy uses, by their own paths. The package's index also loads
// fetch, caches and mocks, which is a fifth of the time to start.

declare module 'undici/lib/dispatcher/client.js' {
  export { Client as default } from 'undici';
}

declare module 'undici/lib/core/connect.js' {
  export { buildConnector as default } from 'undici';
}
