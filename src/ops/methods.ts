// The methods and beacon routes that metrics and the status call by name. A client chooses its
// method, so any other is `other`. Every spelling is in one table, which makes naming one look-up.

const METHODS = {
  eth: `accounts blobBaseFee blockNumber call callBundle chainId config createAccessList estimateGas
    feeHistory gasPrice getBalance getBlockByHash getBlockByNumber getBlockReceipts
    getBlockTransactionCountByHash getBlockTransactionCountByNumber getCode getFilterChanges
    getFilterLogs getLogs getProof getRawTransactionByHash getStorageAt
    getTransactionByBlockHashAndIndex getTransactionByBlockNumberAndIndex getTransactionByHash
    getTransactionCount getTransactionReceipt maxPriorityFeePerGas newBlockFilter newFilter
    newPendingTransactionFilter sendBundle sendPrivateTransaction sendRawTransaction
    sendRawTransactionSync sendTransaction sign signTransaction simulateV1 subscribe syncing
    uninstallFilter unsubscribe`,
  net: 'listening peerCount version',
  web3: 'clientVersion sha3',
  txpool: 'content contentFrom inspect status',
  debug: `getBadBlocks getRawBlock getRawHeader getRawReceipts getRawTransaction traceBlockByHash
    traceBlockByNumber traceCall traceTransaction`,
  trace: `block call callMany filter get rawTransaction replayBlockTransactions replayTransaction
    transaction`,
};

/** Under `/eth/v1` to `/eth/v4`. `*` is a number or a hex string, and `@` may be a name as well. */
const ROUTES = {
  '': 'events',
  'beacon/': `genesis headers headers/@ blocks blocks/@ blocks/@/root blocks/@/attestations
    blinded_blocks blinded_blocks/@ blobs/@ blob_sidecars/@ execution_payload_bid
    execution_payload_envelope execution_payload_envelope/@ rewards/attestations/*
    rewards/blocks/@ rewards/sync_committee/@`,
  'beacon/states/@/': `root fork finality_checkpoints validators validators/* validator_balances
    validator_identities committees sync_committees randao pending_consolidations pending_deposits
    pending_partial_withdrawals proposer_lookahead`,
  'beacon/pool/': `attestations attester_slashings proposer_slashings sync_committees
    voluntary_exits bls_to_execution_changes payload_attestations`,
  'beacon/light_client/': 'bootstrap/* updates finality_update optimistic_update',
  'config/': 'spec fork_schedule deposit_contract',
  'debug/': 'beacon/states/@ beacon/heads beacon/data_column_sidecars/@ fork_choice',
  'node/': 'identity peers peer_count version syncing health',
  'validator/': `duties/attester/* duties/proposer/* duties/sync/* duties/ptc/* blocks/*
    blinded_blocks/* attestation_data aggregate_attestation aggregate_and_proofs
    beacon_committee_subscriptions sync_committee_subscriptions beacon_committee_selections
    sync_committee_selections sync_committee_contribution contribution_and_proofs
    prepare_beacon_proposer proposer_preferences register_validator liveness/*
    payload_attestation_data/*`,
};

const IDS = ['{id}', 'head', 'genesis', 'finalized', 'justified'];

function words(table: Record<string, string>, separator: string): string[] {
  return Object.entries(table).flatMap(([start, list]) =>
    list.split(/\s+/).map((word) => start + separator + word),
  );
}

const LABELS = {
  el: new Map(['batch', ...words(METHODS, '_')].map((method) => [method, method])),
  cl: new Map<string, string>(),
};
for (const route of words(ROUTES, '')) {
  for (const start of [1, 2, 3, 4].flatMap((n) => [`GET /eth/v${n}/`, `POST /eth/v${n}/`])) {
    const pattern = start + route.replace('*', '{id}');
    for (const id of IDS) LABELS.cl.set(pattern.replace('@', id), pattern.replace('@', '{id}'));
  }
}

/** `method` is a JSON-RPC method, or a beacon route as `routeName` gives it. */
export function methodLabel(layer: 'el' | 'cl', method: string): string {
  return LABELS[layer].get(method) ?? 'other';
}
