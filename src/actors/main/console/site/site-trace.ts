import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_INSTANCES } from '../../../../mailboxes/site.ts';
import type { Instance, TraceEvent } from '../../../../observability/console-api.ts';
import type { FollowRequest } from './instance-api.ts';
import type { InstanceCalls } from './instance-calls.ts';
import type { Membership } from './membership.ts';

const LIST_INTERVAL_MS = 1000;
const RETRY_MS = 500;

export interface Site {
  readonly membership: Membership;
  readonly calls: InstanceCalls;
}

interface Follower {
  readonly instance: Instance;
  received: number;
  isMissing: boolean;
}

/** Fetches the events of one trace from all other instances, also from those that start meanwhile. */
export class SiteTrace {
  readonly #site: Site;
  readonly #request: Omit<FollowRequest, 'after'>;
  readonly #onEvent: (event: TraceEvent) => void;
  readonly #followers = new Map<string, Follower>();
  #alive = new Set<string>();
  #missingFromList: readonly string[] = [];
  #isStopped = false;

  constructor(site: Site, request: Omit<FollowRequest, 'after'>, onEvent: (event: TraceEvent) => void) {
    this.#site = site;
    this.#request = request;
    this.#onEvent = onEvent;
  }

  get missing(): string[] {
    const missing = this.#followers
      .values()
      .filter(({ instance, isMissing }) => isMissing && this.#alive.has(instance.id));
    return [...this.#missingFromList, ...missing.map(({ instance }) => instance.name)];
  }

  /** Resolves when every instance traces, or has failed to answer. */
  async start(): Promise<void> {
    await this.#enlist();
    void this.#keepEnlisting();
  }

  stop(): void {
    this.#isStopped = true;
    this.#site.calls.call([...this.#alive], 'unfollow', { id: this.#request.id });
  }

  async #keepEnlisting(): Promise<void> {
    while (!this.#isStopped) {
      await sleep(LIST_INTERVAL_MS, undefined, { ref: false });
      await this.#enlist();
    }
  }

  async #enlist(): Promise<void> {
    const { others, missing } = await this.#site.membership.others();
    this.#missingFromList = missing;
    this.#alive = new Set(others.map(({ id }) => id));
    for (const id of this.#followers.keys()) {
      if (this.#followers.size > MAX_INSTANCES && !this.#alive.has(id)) this.#followers.delete(id);
    }
    const newcomers = others.filter(({ id }) => !this.#isStopped && !this.#followers.has(id));
    await Promise.all(
      newcomers.map(async (instance) => {
        const follower = { instance, received: 0, isMissing: false };
        this.#followers.set(instance.id, follower);
        await this.#fetch(follower);
        void this.#keepFetching(follower);
      }),
    );
  }

  /** One that no longer counts as alive may come back, and then goes on where it was. */
  async #keepFetching(follower: Follower): Promise<void> {
    const { id } = follower.instance;
    while (!this.#isStopped && this.#followers.get(id) === follower) {
      const isAlive = this.#alive.has(id);
      if (isAlive) await this.#fetch(follower);
      if (!isAlive || follower.isMissing) await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  async #fetch(follower: Follower): Promise<void> {
    const { id, name: instance } = follower.instance;
    const answer = await this.#site.calls.call([id], 'follow', { ...this.#request, after: follower.received })[0];
    follower.isMissing = answer === undefined;
    for (const event of answer?.events ?? []) {
      follower.received++;
      // A packet's events lead to the instance by their connection.
      const saysWhere = event.type === 'connection' || event.connection === undefined;
      this.#onEvent(saysWhere ? { ...event, fields: { ...event.fields, instance } } : event);
    }
  }
}
