import type { LayerParts } from '../../forward/layer-parts.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';
import type { OwnCall } from '../own-call.js';
import type { ShownHeight } from '../shown-height.js';

/** What the feed needs of its layer, beside what every layer has. */
export interface FeedNeeds {
  readonly nodeSubscriptions: NodeSubscriptions;
  readonly ownCall: OwnCall;
  readonly shown: Pick<ShownHeight, 'value' | 'show'>;
}

export type FeedParts = LayerParts & FeedNeeds;
