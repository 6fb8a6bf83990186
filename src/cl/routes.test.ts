import { expect, test } from 'vitest';
import { routeOf } from './routes.js';

test.each([
  ['GET', '/eth/v1/beacon/headers/head', 'read'],
  ['GET', '/lighthouse/health', 'read'],
  ['HEAD', '/eth/v1/events?topics=head', 'read'],
  ['GET', '/eth/v1/events?topics=head', 'events'],
  ['GET', '/eth/v1/events/', 'events'],
  ['GET', '/eth/v1/eventsx', 'read'],
  ['POST', '/eth/v1/beacon/states/head/validators', 'read'],
  ['POST', '/eth/v1/beacon/states/12/validator_balances', 'read'],
  ['POST', '/eth/v1/beacon/rewards/attestations/3', 'read'],
  ['POST', '/eth/v1/validator/duties/attester/3', 'read'],
  ['POST', '/eth/v1/validator/liveness/3', 'read'],
  ['POST', '/eth/v1/validator/sync_committee_selections', 'read'],
  ['POST', '/eth/v2/beacon/pool/attestations', 'publish'],
  ['POST', '/eth/v2/validator/aggregate_and_proofs', 'publish'],
  ['POST', '/eth/v2/beacon/blocks?broadcast_validation=gossip', 'publish'],
  ['POST', '/eth/v1/validator/register_validator', 'validator_state'],
  ['POST', '/eth/v1/keystores', 'other'],
  ['POST', '/eth/v1/validator/0xabc/voluntary_exit', 'other'],
  ['POST', '/eth/v1/lodestar/connect_peer?peerId=a', 'other'],
  ['POST', '/lighthouse/database/reconstruct', 'other'],
  ['PUT', '/eth/v2/beacon/pool/attestations', 'other'],
  ['DELETE', '/eth/v1/keystores', 'other'],
])('%s %s is of the kind %s', (method, path, kind) => {
  expect(routeOf(method, path).kind).toBe(kind);
});

test.each([
  ['/eth/v3/validator/blocks/77?randao_reveal=0x00', 'block'],
  ['/eth/v1/validator/blinded_blocks/77', 'block'],
  ['/eth/v1/validator/execution_payload_envelope/77/0xab', 'envelope'],
])('%s asks for the %s of its slot', (path, what) => {
  expect(routeOf('GET', path)).toEqual({ kind: 'produce', what, slot: 77 });
});
