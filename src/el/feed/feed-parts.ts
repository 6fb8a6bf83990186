import type { LayerDeps } from '../../proxy/deps.js';
import type { HighWaterMark } from '../consistency.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';
import type { OwnCall } from '../own-call.js';

/** What the feed needs of its layer, beside what every layer has. */
export interface FeedNeeds {
  readonly nodeSubscriptions: NodeSubscriptions;
  readonly ownCall: OwnCall;
  readonly shown: Pick<HighWaterMark, 'value' | 'raise'>;
}

export type FeedParts = LayerDeps & FeedNeeds;
