import type { Work } from './work.js';

type Load = () => Promise<Work>;
const requests = () => import('./works/requests.js');
const fanOut = () => import('./works/fan-out.js');
const idle = () => import('./works/idle.js');
const mix = () => import('./works/mix.js');

/** One takes an hour, and the others show nothing that the manual states. */
export const ON_REQUEST = ['memory', 'matching', 'batch', 'state', 'latency', 'socket'];

/** Each is loaded only by its own process. */
export const WORKS: Record<string, Load> = {
  call: async () => (await requests()).smallCall,
  get: async () => (await requests()).beaconGet,
  'large-batch': async () => (await requests()).largeBatch,
  faults: async () => (await import('./works/faults.js')).faults,
  heads: async () => (await fanOut()).headSubscribers,
  block: async () => (await import('./works/block.js')).block,
  start: async () => (await idle()).start,
  idle: async () => (await idle()).idle,
  validator: async () => (await import('./works/validator.js')).validator,
  restart: async () => (await import('./works/restart.js')).restart,
  replicas: async () => (await import('./works/replicas.js')).replicas,
  mix: async () => (await mix()).scriptedMix,
  geth: async () => (await mix()).gethMix,
  floor: async () => (await import('./works/floor.js')).floor,
  crowds: async () => (await import('./works/crowds.js')).crowds,
  matching: async () => (await fanOut()).logSubscribers,
  batch: async () => (await requests()).batch,
  logs: async () => (await requests()).logsReply,
  state: async () => (await requests()).beaconState,
  latency: async () => (await requests()).latency,
  socket: async () => (await requests()).socketCalls,
  memory: async () => (await import('./works/memory.js')).memory,
};
