// What `consume` and `command` share: they act as an application on the AMQP network.

import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { brokerWarning } from '../amqp/broker-warning.ts';
import { AmqpClient } from '../amqp/client.ts';
import { readPeers } from '../config/peers.ts';
import { type Redact, redactorFor, rethrowWith } from '../config/redaction.ts';
import { PEER_PREFIXES } from '../config/schema.ts';
import type { PeerSettings } from '../config/settings.ts';
import { argumentEntries } from '../config/sources.ts';
import { isSecret } from '../config/survey.ts';
import { DEFAULT_TENANT } from '../hono/tenant-id.ts';
import { monotonicNow } from '../util/clock.ts';
import { printable } from '../util/printable.ts';
import { UserError } from '../util/user-error.ts';
import type { Invocation } from './command.ts';
import { DATA_FLAGS, tokenSourceOf } from './data-flags.ts';
import { BROKER_FLAG, brokerSettings, urlSettings } from './peer-urls.ts';

const SANDBOX_NETWORK = 'amqp://127.0.0.1:15672';
const POLL_INTERVAL_MS = 50;
/** The network is there and will not have us, so waiting cannot help. */
const REFUSAL = /authenticat|unauthorized|not-allowed|mechanism|certificate|SSL routines|protocol (name|number)/i;

export const APPLICATION_FLAGS = {
  network: {
    value: '<url>',
    help: `As amqp[s]://[user:password@]host[:port]. Default: the sandbox's, ${SANDBOX_NETWORK}`,
  },
  ...BROKER_FLAG,
  tenant: { value: '<id>', help: 'Default: DEFAULT_TENANT' },
  ...DATA_FLAGS,
} as const;

export class Application {
  readonly client: AmqpClient;
  readonly #redact: Redact;
  #hasGivenUp = false;
  #isClosed = false;

  constructor(network: PeerSettings, redact: Redact) {
    // The client's only error is that its reconnect attempts are used up.
    const log = pino({ level: 'error' }, { write: () => (this.#hasGivenUp = true) });
    this.client = new AmqpClient('network', network, log);
    this.#redact = redact;
  }

  /** On standard error, which has no results. */
  say(text: string): void {
    console.error(printable(this.#redact(text)));
  }

  /** Resolves when there is a connection, and says meanwhile why there is none. */
  async connected(timeoutMs = Number.POSITIVE_INFINITY): Promise<void> {
    const { client } = this;
    const deadline = monotonicNow() + timeoutMs;
    let told: string | undefined;
    for (; !client.up && !this.#isClosed; await sleep(POLL_INTERVAL_MS)) {
      const { address, lastError } = client.status();
      // A broker that restarts may refuse logins for a while.
      const isRefused = client.lostAt === undefined && REFUSAL.test(lastError ?? '');
      if (isRefused || this.#hasGivenUp || monotonicNow() >= deadline) {
        throw new UserError(`Cannot connect to ${address}: ${lastError ?? 'no answer'}. Is --network right?`);
      }
      if (lastError !== told) this.say(`Waiting for the network at ${address}: ${lastError}`);
      told = lastError;
    }
    const warning = client.up && brokerWarning(client);
    if (warning) this.say(warning);
  }

  /** Resolves when there is no connection. */
  lost(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const onDown = (): void => {
      this.client.whenDown.delete(onDown);
      resolve();
    };
    if (this.client.up) this.client.whenDown.add(onDown);
    else resolve();
    return promise;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.client.close();
  }
}

/** --hono.messaging.* arguments add what a URL cannot say, such as a trust store. */
export async function asApplication(
  { flags, settings }: Invocation<typeof APPLICATION_FLAGS>,
  use: (application: Application, tenantId: string) => Promise<void>,
): Promise<void> {
  const fromUrl = urlSettings('network', flags.network ?? SANDBOX_NETWORK, [PEER_PREFIXES.messaging]);
  const entries = argumentEntries([...fromUrl, ...brokerSettings(flags), ...settings]);
  const redact = redactorFor(entries, isSecret);
  const { messaging } = readPeers(entries, true, (warning) => console.error(redact(warning)));
  const application = new Application(
    { ...(messaging as PeerSettings), containerName: 'mooring', tokenSource: tokenSourceOf(flags) },
    redact,
  );
  try {
    await use(application, flags.tenant ?? DEFAULT_TENANT).catch(rethrowWith(redact));
  } finally {
    await application.close();
  }
}
