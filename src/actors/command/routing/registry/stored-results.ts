import type { Failure } from '../../../../hono/failure.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import { CONCLUDE_COMMANDS, type LateResult, MAX_ROUTER_ITEMS } from '../../../../mailboxes/router.ts';
import type { Logger } from '../../../../observability/log.ts';
import { BoundedMap } from '../../../../util/bounded-map.ts';
import { BY_DEVICE, RetryQueue } from '../../retry-queue.ts';
import type { TenantService } from '../tenant-service.ts';

const MAX_REMEMBERED = 131_072;
const KEY = /^stored\/([^/]*)\/([^/]*)\/(.*)$/s;

export function storedKey(commandId: string, { tenantId, deviceId }: DeviceId): string {
  return ['stored', commandId, tenantId, deviceId].join('/');
}

/** Sees to it that the registry learns what devices have said of stored commands, when no outcome could carry that. */
export class StoredResults {
  readonly unreported: RetryQueue<DeviceId & LateResult>;
  /** A registry that dies before it has stored an outcome offers the command again. */
  readonly #delivered = new BoundedMap<string, true>(MAX_REMEMBERED);

  constructor(router: TenantService, log: Logger) {
    this.unreported = new RetryQueue<DeviceId & LateResult>(
      BY_DEVICE,
      {
        name: 'command result',
        perKey: 16,
        batchSize: MAX_ROUTER_ITEMS,
        perform: (results) => router.tell(results[0].tenantId, { subject: CONCLUDE_COMMANDS, body: { results } }),
      },
      log,
    );
  }

  noteDelivery(key: string): void {
    this.#delivered.set(key, true);
  }

  wasDelivered(key: string): boolean {
    return this.#delivered.has(key);
  }

  /** Ignores the key of a command that is not stored. */
  report(key: string, result: Failure | undefined): void {
    const [, commandId, tenantId = '', deviceId = ''] = KEY.exec(key) ?? [];
    if (commandId === undefined || (result !== undefined && result.reason !== 'command-refused')) return;
    if (result === undefined) this.noteDelivery(key);
    this.unreported.add({ tenantId, deviceId, commandId, isRefused: result !== undefined });
  }
}
