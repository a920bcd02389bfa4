import { setTimeout as sleep } from 'node:timers/promises';
import type { AmqpClient } from '../../amqp/client.ts';
import { encodeMessage } from '../../amqp/message.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import { DEVICE_NOTIFICATIONS, TENANT_NOTIFICATIONS } from '../../hono/addresses.ts';
import { propertiesOf } from '../../util/change-feed.ts';
import type { ChangeLog, LoggedChange } from './store/changes.ts';

const POLL_INTERVAL_MS = 50;
const RETRY_DELAY_MS = 500;
const BATCH_SIZE = 200;
/** By then every cached answer has expired, and news of a device that was disabled may no longer be true. */
const MAX_AGE_MS = 300_000;

/** One of Hono's notifications, encoded, and its address on a network. */
export function notificationOf(logged: LoggedChange): { to: string; message: Buffer } {
  const { madeAt, change } = logged;
  const to = change.type === 'tenant-change-v1' ? TENANT_NOTIFICATIONS : DEVICE_NOTIFICATIONS;
  const body = Buffer.from(JSON.stringify({ ...change, source: 'device-registry', 'creation-time': new Date(madeAt) }));
  return {
    to,
    message: encodeMessage({ to, contentType: 'application/json', properties: propertiesOf(logged), body }),
  };
}

/** Announces each change of the registry on a network, whichever process made it. */
export function startNotifier(changes: ChangeLog, after: number, client: AmqpClient): () => void {
  const sendQueues = new SendQueues(client, { creditTimeoutMs: RETRY_DELAY_MS, idleTimeoutMs: 0, maxLinks: 2 });
  let sentUpTo = after;
  let stopped = false;

  async function send(logged: LoggedChange): Promise<boolean> {
    if (Date.now() - logged.madeAt > MAX_AGE_MS) return true;
    const { to, message } = notificationOf(logged);
    const failure = await sendQueues.send(to, message);
    return failure === undefined || failure.reason === 'message-rejected';
  }

  async function unsent(): Promise<LoggedChange[]> {
    // An older copy of the database has fewer changes.
    sentUpTo = Math.min(sentUpTo, await changes.latestId());
    return client.up ? changes.after(sentUpTo, BATCH_SIZE) : [];
  }

  async function run(): Promise<void> {
    while (!stopped) {
      // The feeds log the database's outages.
      const batch = await unsent().catch(() => []);
      const firstFailed = (await Promise.all(batch.map(send))).indexOf(false);
      sentUpTo = (firstFailed < 0 ? batch : batch.slice(0, firstFailed)).at(-1)?.id ?? sentUpTo;
      const pauseMs = firstFailed >= 0 ? RETRY_DELAY_MS : batch.length < BATCH_SIZE ? POLL_INTERVAL_MS : 0;
      await sleep(pauseMs, undefined, { ref: false });
    }
  }

  void run();
  return () => {
    stopped = true;
    sendQueues.close();
  };
}
