import { isFailure } from '../../../../hono/failure.ts';
import { type ConnectionQuery, compareKeys } from '../../../../mailboxes/console.ts';
import type { DeviceQuery } from '../../../../mailboxes/site.ts';
import type {
  ConnectionDetails,
  ConnectionPage,
  ConnectionSummary,
  DevicePage,
  Gathered,
  InstanceFacts,
  RefusalList,
} from '../../../../observability/console-api.ts';
import { HttpError } from '../../../../util/http-error.ts';
import { newestOf } from '../refusals.ts';
import type { Caller, InstanceApi } from './instance-api.ts';
import type { Site } from './site-trace.ts';

const SITE_OFF = "The site view is off, because the registry is not Mooring's own";

type Answer<Method extends keyof InstanceApi> = Awaited<ReturnType<InstanceApi[Method]>>;

/** The console's answers for the whole site: this instance's own, merged with those of the others. */
export class SiteView {
  readonly #site: Site;
  readonly #own: InstanceApi;

  constructor(site: Site, own: InstanceApi) {
    this.#site = site;
    this.#own = own;
  }

  async connections(query: ConnectionQuery): Promise<ConnectionPage> {
    const { limit } = query;
    // One more than fits shows whether there is a next page.
    const request = { ...query, limit: limit + 1 };
    const { answers, ...gathered } = await this.#gather('search', request, this.#own.search(request));
    const rows = answers
      .flatMap(({ instance, rows }) => rows.map(({ key, summary }) => ({ key, summary: { ...summary, instance } })))
      .sort((a, b) => compareKeys(a.key, b.key));
    return {
      connections: rows.slice(0, limit).map(({ summary }) => summary),
      total: answers.reduce((sum, { total }) => sum + total, 0),
      next: cursorOf(rows.length > limit ? rows[limit - 1]?.key : undefined),
      complete: gathered.missing.length === 0 && answers.every(({ complete }) => complete),
      ...gathered,
    };
  }

  async refusals(search: string | undefined): Promise<RefusalList> {
    const { answers, ...gathered } = await this.#gather('refusals', { search }, this.#own.refusals({ search }));
    const rows = answers.flatMap(({ instance, refusals }) => refusals.map((row) => ({ ...row, instance })));
    return { refusals: newestOf(rows), ...gathered };
  }

  async describe(id: string): Promise<ConnectionDetails> {
    const own = await this.#own.describe({ id });
    if (own.connection !== undefined) return { ...own.connection, instance: this.#name };
    const { holder, connection } = await this.#findElsewhere(id, own.complete);
    return { ...connection, instance: holder.name };
  }

  async disconnect(id: string, caller: Caller): Promise<ConnectionSummary> {
    const own = await this.#own.disconnect({ id, caller });
    if (own.connection !== undefined) return { ...own.connection, instance: this.#name };
    const { holder } = await this.#findElsewhere(id, own.complete);
    const request = { id, caller: { ...caller, console: this.#name } };
    const ended = await this.#site.calls.call([holder.id], 'disconnect', request)[0];
    if (ended?.connection === undefined) throw notFound(ended?.complete ? [] : [holder.name]);
    return { ...ended.connection, instance: holder.name };
  }

  async devices(query: DeviceQuery): Promise<DevicePage> {
    const { membership } = this.#site;
    const { limit } = query;
    const [found, { instances }] = await Promise.all([
      membership.ask('findDevices', { ...query, limit: limit + 1 }),
      membership.list(),
    ]);
    if (found === undefined) throw new HttpError(501, SITE_OFF);
    if (isFailure(found))
      throw new HttpError(503, 'The registry cannot be searched at present. See whether it is connected');
    const names = new Map(instances.map(({ id, name }) => [id, name]));
    const last = found.devices.length > limit ? found.devices[limit - 1] : undefined;
    return {
      devices: found.devices
        .slice(0, limit)
        .map((device) => ({ ...device, instance: names.get(device.instance ?? '') ?? device.instance })),
      next: cursorOf(last && [last.tenantId, last.deviceId]),
    };
  }

  get #name(): string {
    return this.#site.membership.describeSelf().name;
  }

  async #gather<Method extends 'search' | 'refusals'>(
    method: Method,
    request: Parameters<InstanceApi[Method]>[0],
    own: Promise<Answer<Method>>,
  ): Promise<Gathered & { answers: (Answer<Method> & { instance: string })[] }> {
    const { others, missing } = await this.#site.membership.others();
    const all = await Promise.all([
      own,
      ...this.#site.calls.call(
        others.map(({ id }) => id),
        method,
        request,
      ),
    ]);
    const names = [this.#name, ...others.map(({ name }) => name)];
    return {
      answers: names.flatMap((instance, at) => (all[at] ? [{ ...(all[at] as Answer<Method>), instance }] : [])),
      instances: names.length,
      missing: [...missing, ...names.filter((_, at) => all[at] === undefined)],
    };
  }

  /** The first answer that has it counts, so that a dead instance delays nothing. */
  async #findElsewhere(
    id: string,
    isOwnComplete: boolean,
  ): Promise<{ holder: InstanceFacts; connection: ConnectionDetails }> {
    const { others, missing } = await this.#site.membership.others();
    const answers = this.#site.calls.call(
      others.map((other) => other.id),
      'describe',
      { id },
    );
    const unsure = isOwnComplete ? missing : [...missing, this.#name];
    const attempts = others.map(async (holder, at) => {
      const { connection, complete } = (await answers[at]) ?? {};
      if (connection !== undefined) return { holder, connection };
      if (!complete) unsure.push(holder.name);
      return Promise.reject();
    });
    return Promise.any(attempts).catch(() => Promise.reject(notFound(unsure)));
  }
}

/** `unsure` names the instances that have not looked everywhere. */
function notFound(unsure: readonly string[]): HttpError {
  return unsure.length === 0
    ? new HttpError(404, 'No connection has this id. A device that connects again gets a new one')
    : new HttpError(503, `No answer has come in time from ${unsure.join(', ')}`);
}

function cursorOf(key: readonly unknown[] | undefined): string | undefined {
  return key && Buffer.from(JSON.stringify({ key })).toString('base64url');
}
