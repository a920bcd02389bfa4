import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { LinkSender, RouterOptions } from '../src/bundled/registry/router/mailbox.ts';
import { startRouter } from '../src/bundled/registry/router/router.ts';
import { BatchChannel } from '../src/runtime/batch-channel.ts';
import { UserError } from '../src/util/user-error.ts';

const { options, port } = workerData as { options: RouterOptions; port: MessagePort };
const lookups = new BatchChannel<LinkSender>('lookups');
try {
  lookups.open(port, await startRouter(options, lookups));
  parentPort?.postMessage(undefined);
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  parentPort?.postMessage(error.message);
}
