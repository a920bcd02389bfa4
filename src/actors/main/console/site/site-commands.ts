import { randomUUID } from 'node:crypto';
import { isFailure } from '../../../../hono/failure.ts';
import type { CommandsApi, Refusal, SiteRequest } from '../../../../mailboxes/site.ts';
import type { CommandOrder, DeviceCommandPage } from '../../../../observability/console-api.ts';
import type { Logger } from '../../../../observability/log.ts';
import { clip } from '../../../../observability/shown-text.ts';
import { HttpError } from '../../../../util/http-error.ts';
import type { Caller } from './instance-api.ts';
import type { Membership } from './membership.ts';

/** The console's way to the commands that are stored in the bundled registry. */
export class SiteCommands {
  readonly #membership: Membership;
  readonly #log: Logger;

  constructor(membership: Membership, log: Logger) {
    this.#membership = membership;
    this.#log = log;
  }

  list(query: SiteRequest<'listCommands'>): Promise<DeviceCommandPage> {
    return this.#ask('listCommands', query, 'The registry does not answer');
  }

  async send(order: CommandOrder, caller: Caller): Promise<{ id: string }> {
    const { tenant, device, name, payload, contentType, ttl, oneWay, atMostOnce, key = randomUUID() } = order;
    const terms = { ttl, 'one-way': oneWay, 'at-most-once': atMostOnce };
    const command = { devices: [device], name, payload, 'content-type': contentType, ...terms };
    const unsure = 'The registry does not answer, so the command may or may not be stored';
    const { id } = await this.#ask('sendCommand', { tenant, key, command }, unsure);
    this.#log.info(
      { ...caller, tenantId: tenant, deviceId: device, command: id, name: clip(name) },
      'an operator sent a command',
    );
    return { id };
  }

  async cancel({ tenant, id }: SiteRequest<'cancelCommand'>, caller: Caller): Promise<{ id: string }> {
    const unsure = 'The registry does not answer, so the command may or may not be cancelled';
    await this.#ask('cancelCommand', { tenant, id }, unsure);
    this.#log.info({ ...caller, tenantId: tenant, command: id }, 'an operator cancelled a command');
    return { id };
  }

  async #ask<Subject extends keyof CommandsApi>(
    subject: Subject,
    request: SiteRequest<Subject>,
    withoutAnswer: string,
  ): Promise<ReturnType<CommandsApi[Subject]>> {
    const answer = (await this.#membership.ask(subject, request)) as Partial<Refusal> | undefined;
    if (answer === undefined)
      throw new HttpError(501, "There are no stored commands: the registry is not Mooring's own");
    if (isFailure(answer)) throw new HttpError(503, withoutAnswer);
    if (answer.refusal) throw new HttpError(answer.refusal.status, answer.refusal.error);
    return answer as ReturnType<CommandsApi[Subject]>;
  }
}
