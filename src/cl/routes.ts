import type { TimedDuty } from '../lib/counters.js';
import type { ReadKind } from '../proxy/hedge.js';

/** What the proxy has to know about a beacon request. All but `other` are safe to repeat. */
export type BeaconRoute =
  | { readonly kind: 'read' | 'events' | 'other' }
  /** Asks for a block to sign, or for the payload envelope that belongs to it. */
  | { readonly kind: 'produce'; readonly what: 'block' | 'envelope'; readonly slot: number }
  | { readonly kind: 'publish'; readonly what: 'block' | 'envelope' | 'message' }
  | { readonly kind: 'validator_state'; readonly name: StateName };

export const STATE_NAMES = [
  'prepare_beacon_proposer',
  'proposer_preferences',
  'beacon_committee_subscriptions',
  'sync_committee_subscriptions',
  'register_validator',
  'builder_preferences',
] as const;
export type StateName = (typeof STATE_NAMES)[number];

const READ: BeaconRoute = { kind: 'read' };
const OTHER: BeaconRoute = { kind: 'other' };

const route = (pattern: string): RegExp => new RegExp(`^/eth/v\\d+/(?:${pattern})/?(?:\\?|$)`);

const EVENTS = route('events');
const PRODUCE = route(
  'validator/(blocks|blinded_blocks|execution_payload_envelopes?)/(\\d{1,15})(?:/[^/?]+)?',
);

/** The standard API's POSTs. Key managers and the nodes' own routes live under `/eth` as well. */
const POSTS: readonly (readonly [RegExp, BeaconRoute])[] = [
  [route('beacon/pool/\\w+'), { kind: 'publish', what: 'message' }],
  [route('validator/(?:aggregate|contribution)_and_proofs'), { kind: 'publish', what: 'message' }],
  [route('beacon/execution_(?:payload_bids?|proofs)'), { kind: 'publish', what: 'message' }],
  [route('beacon/(?:blinded_)?blocks'), { kind: 'publish', what: 'block' }],
  [route('beacon/execution_payload_envelopes?'), { kind: 'publish', what: 'envelope' }],
  [route('beacon/states/[^/?]+/(?:validators|validator_(?:balances|identities)|builders)'), READ],
  [route('beacon/rewards/\\w+/[^/?]+'), READ],
  [route('validator/(?:duties/\\w+|liveness)/[^/?]+'), READ],
  [route('validator/(?:beacon|sync)_committee_selections'), READ],
  ...STATE_NAMES.map(
    (name) => [route(`validator/${name}`), { kind: 'validator_state', name }] as const,
  ),
];

/** `path` may carry a query. */
export function routeOf(method: string, path: string): BeaconRoute {
  if (method === 'GET') return EVENTS.test(path) ? { kind: 'events' } : (production(path) ?? READ);
  if (method === 'HEAD' || method === 'OPTIONS') return READ;
  if (method !== 'POST') return OTHER;
  return POSTS.find(([pattern]) => pattern.test(path))?.[1] ?? production(path) ?? OTHER;
}

function production(path: string): BeaconRoute | null {
  const match = PRODUCE.exec(path);
  if (!match) return null;
  const what = match[1]?.endsWith('blocks') ? 'block' : 'envelope';
  return { kind: 'produce', what, slot: Number(match[2]) };
}

/** A validator's request that has a deadline, or that publishes something signed. */
export type Duty = TimedDuty | 'liveness' | 'other';

const DUTY_ROUTES: readonly (readonly [RegExp, Duty])[] = [
  [route('validator/attestation_data|beacon/pool/attestations'), 'attestation'],
  [route('beacon/blocks/head/root|beacon/pool/sync_committees'), 'sync_message'],
  [route('validator/aggregate_(?:attestation|and_proofs)'), 'aggregate'],
  [route('validator/(?:sync_committee_contribution|contribution_and_proofs)'), 'contribution'],
  [route('validator/liveness/[^/?]+'), 'liveness'],
  [route('validator/(?:duties/\\w+/[^/?]+|payload_attestation_data(?:/\\d+)?)'), 'other'],
];

/** A sync-committee message signs the head's root, which other clients read too. */
export const HEAD_ROOT = route('beacon/blocks/head/root');
const VALIDATOR = route('validator/.*');

export function isFromValidator(path: string): boolean {
  return VALIDATOR.test(path);
}

/** `path` may carry a query. */
export function dutyOf(method: string, path: string, beaconRoute: BeaconRoute): Duty | null {
  if ('what' in beaconRoute && beaconRoute.what !== 'message') {
    return beaconRoute.what === 'block' ? 'block' : 'other';
  }
  const isPublished = beaconRoute.kind === 'publish';
  // A GET of a pool lists its messages, which is no duty.
  const isServed = beaconRoute.kind === 'read' && (isFromValidator(path) || HEAD_ROOT.test(path));
  if (!isPublished && !(isServed && (method === 'GET' || method === 'POST'))) return null;
  return DUTY_ROUTES.find(([pattern]) => pattern.test(path))?.[1] ?? (isPublished ? 'other' : null);
}

/** A request's route without its ids and query: `GET /eth/v1/beacon/headers/{id}`. */
export function routeName(method: string, path: string): string {
  const [route = ''] = path.slice(0, 200).split('?');
  return `${method} ${route.replace(/\/(?:\d+|0x\w+)(?=\/|$)/g, '/{id}')}`;
}

/** Reads that may return or rebuild a whole state, or much of one. */
const EXPENSIVE = route(
  'debug/.*|beacon/(?:rewards|light_client|blobs|blob_sidecars)/.*|beacon/states/[^/]+/(?:validators|validator_\\w+|committees|builders|pending_\\w+)',
);
const OLD_STATE =
  /^\/eth\/v\d+\/(?:(?:debug\/beacon|beacon|builder)\/states\/(?:\d|genesis)|beacon\/rewards\/)/;

/** A node may have to replay many blocks for it, and answers nothing else meanwhile. */
export function readsOldState(path: string): boolean {
  return OLD_STATE.test(path);
}

const STATE = route('debug/beacon/states/[^/?]+');

/** A whole state, as for checkpoint sync. A node may take minutes before it sends the first byte. */
export function downloadsState(path: string): boolean {
  return STATE.test(path);
}

/** What a read is to the hedger. A route outside the standard API may cost anything. */
export function beaconReadKind(method: string, path: string): ReadKind {
  const isCheap = path.startsWith('/eth/') && !EXPENSIVE.test(path) && !readsOldState(path);
  return { key: routeName(method, path), isCheap };
}
