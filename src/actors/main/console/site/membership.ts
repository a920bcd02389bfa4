import { setTimeout as sleep } from 'node:timers/promises';
import { isFailure } from '../../../../hono/failure.ts';
import type { SiteAnswer, SiteApi, SiteGateway, SiteRequest } from '../../../../mailboxes/site.ts';
import type { Instance, InstanceFacts, InstanceList } from '../../../../observability/console-api.ts';
import type { BatchChannel } from '../../../../runtime/batch-channel.ts';
import { within } from '../../../../util/within.ts';

const RETRY_MS = 250;
/** Hono's registry might be replaced by the bundled one. */
const RETRY_WHEN_OFF_MS = 5000;
/** The console must show this instance's own clients also while the registry hangs. */
const LIST_WAIT_MS = 2500;

/** Keeps this instance in the bundled registry's list, collects its messages there, and knows the other instances. */
export class Membership {
  readonly describeSelf: () => InstanceFacts;
  readonly #registry: Pick<BatchChannel<SiteGateway>, 'call'>;
  /** Undefined until the registry has been reached. */
  #isOn: boolean | undefined;
  #lastKnown: readonly Instance[] = [];
  #listing: Promise<SiteAnswer<'instances'>> | undefined;
  #isClosed = false;

  constructor(registry: Pick<BatchChannel<SiteGateway>, 'call'>, describeSelf: () => InstanceFacts) {
    this.#registry = registry;
    this.describeSelf = describeSelf;
  }

  async join(receive: (message: string) => void): Promise<void> {
    while (!this.#isClosed) {
      const answer = await this.ask('collect', this.describeSelf());
      if (answer === undefined || isFailure(answer)) {
        await sleep(answer === undefined ? RETRY_WHEN_OFF_MS : RETRY_MS, undefined, { ref: false });
      } else for (const message of answer.messages) receive(message);
    }
  }

  async ask<Subject extends keyof SiteApi>(
    subject: Subject,
    request: SiteRequest<Subject>,
  ): Promise<SiteAnswer<Subject>> {
    const answer = await this.#registry.call('askRegistry', subject, request);
    if (!isFailure(answer)) this.#isOn = answer !== undefined;
    return answer as SiteAnswer<Subject>;
  }

  async list(): Promise<InstanceList> {
    this.#listing ??= this.ask('instances', {}).finally(() => {
      this.#listing = undefined;
    });
    const answer = await within(LIST_WAIT_MS, this.#listing);
    const listed = answer === undefined || isFailure(answer) ? undefined : answer.instances;
    const site = this.#isOn === false ? 'off' : listed ? 'on' : 'unreachable';
    this.#lastKnown = site === 'off' ? [] : (listed ?? this.#lastKnown);
    const self = { ...this.describeSelf(), alive: true, seenAt: Date.now() };
    const all = [self, ...this.#lastKnown.filter(({ id }) => id !== self.id)];
    return {
      site,
      self: self.id,
      instances: all.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true })),
    };
  }

  /** Those that are alive. `missing` names the registry if it does not answer, as there may then be more. */
  async others(): Promise<{ others: Instance[]; missing: string[] }> {
    if (this.#isOn === false) return { others: [], missing: [] };
    const { site, self, instances } = await this.list();
    const others = instances.filter(({ id, alive }) => alive && id !== self);
    return { others, missing: site === 'unreachable' ? ['the registry'] : [] };
  }

  close(): void {
    this.#isClosed = true;
  }
}
