import { millisecondsBetween } from '../../../../mailboxes/live-trace-writer.ts';
import type { LoginStep, Refusal } from '../../../../mailboxes/registry.ts';
import type { Connect } from '../../../../mqtt/connect-packet.ts';
import type { Client } from '../../session/client.ts';
import { matchesIdentity, matchesRefusal, matchesSocket, matchesUsername } from '../client-filter.ts';
import type { LiveTrace } from './live-trace.ts';
import { receivedPacket } from './packet-events.ts';

interface PendingLogin {
  readonly connect: Connect;
  readonly at: number;
  steps: readonly LoginStep[];
}

/** Only the end of a login tells whose it was. So each is noted while a trace runs, and shown then if it belongs. */
export class LiveLogins {
  readonly #traces: ReadonlyMap<string, LiveTrace>;
  readonly #pending = new WeakMap<Client, PendingLogin>();

  constructor(traces: ReadonlyMap<string, LiveTrace>) {
    this.#traces = traces;
  }

  began(client: Client, connect: Connect): void {
    const login = { connect, at: performance.now(), steps: [] };
    this.#pending.set(client, login);
    for (const trace of this.#traces.values()) {
      // At once if possible, since a failing registry can keep a login waiting.
      if (matchesSocket(trace.filter, client) && matchesUsername(trace.filter, connect)) begin(trace, client, login);
    }
  }

  checked(client: Client, steps: readonly LoginStep[] = []): void {
    const login = this.#pending.get(client);
    if (login !== undefined) login.steps = steps;
  }

  /** Also for a client that never got as far as a CONNECT. */
  ended(client: Client, refusal: Refusal | undefined): void {
    const login = this.#pending.get(client);
    this.#pending.delete(client);
    for (const trace of this.#traces.values()) {
      const { filter } = trace;
      const isNamed = refusal ? matchesRefusal(filter, refusal, login?.connect) : matchesIdentity(filter, client);
      if (!trace.follows(client) && !(isNamed && matchesSocket(filter, client))) continue;
      begin(trace, client, login);
      let startedAt = login?.at ?? 0;
      for (const { name, endedAt: at, failure } of login?.steps ?? []) {
        trace.write(client, { at, type: 'lookup', name, fields: { ms: millisecondsBetween(startedAt, at) }, failure });
        startedAt = at;
      }
      if (refusal === undefined)
        trace.write(client, { type: 'connection', name: 'admitted', fields: trace.identify(client) });
    }
  }
}

function begin(trace: LiveTrace, client: Client, login: PendingLogin | undefined): void {
  if (trace.follows(client)) return;
  trace.follow(client, login?.at ?? performance.now());
  if (login !== undefined) trace.write(client, { ...receivedPacket(login.connect), at: login.at });
}
