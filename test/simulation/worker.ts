import { runBatch, type Batch } from './run.js';

process.on('message', (batch: Batch) => {
  void runBatch(batch).then((result) => process.send?.(result));
});
process.on('disconnect', () => process.exit());
