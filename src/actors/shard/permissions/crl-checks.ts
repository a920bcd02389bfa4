import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { type Failure, isFailure } from '../../../hono/failure.ts';
import { MAX_CERTIFICATES_ASKED } from '../../../mailboxes/crls.ts';
import { REVOKED, type RegistryApi } from '../../../mailboxes/registry.ts';
import type { BatchChannel } from '../../../runtime/batch-channel.ts';
import type { PermissionHolder } from './device-permission.ts';

const RETRY_MS = 500;

/**
 * Finds the connected clients whose certificates a new CRL names. It asks about hundreds at a time, with one request
 * of each tenant under way, and the others are served meanwhile.
 */
export class CrlChecks {
  readonly #registry: Pick<BatchChannel<RegistryApi>, 'ask'>;
  /** By tenant. */
  readonly #waiting = new Map<string, Set<PermissionHolder>>();

  constructor(registry: Pick<BatchChannel<RegistryApi>, 'ask'>) {
    this.#registry = registry;
  }

  add(tenantId: string, client: PermissionHolder): void {
    if (client.credentials?.used.certificateIds === undefined) return;
    const isIdle = !this.#waiting.has(tenantId);
    const waiting = this.#waiting.getOrInsertComputed(tenantId, () => new Set()).add(client);
    if (isIdle) void this.#checkAll(tenantId, waiting);
  }

  remove(tenantId: string, client: PermissionHolder): void {
    this.#waiting.get(tenantId)?.delete(client);
  }

  async #checkAll(tenantId: string, waiting: Set<PermissionHolder>): Promise<void> {
    await nextTurn();
    while (waiting.size > 0) {
      const [clients, ids] = takeBatch(waiting);
      const answer = await new Promise<readonly string[] | Failure>((resolve) =>
        this.#registry.ask(resolve, 'revoked', tenantId, ids),
      );
      if (isFailure(answer)) {
        for (const client of clients) if (client.own?.isHeld) waiting.add(client);
        await sleep(RETRY_MS, undefined, { ref: false });
        continue;
      }
      const revoked = new Set(answer);
      for (const client of clients) if (idsOf(client).some((id) => revoked.has(id))) client.connection.close(REVOKED);
    }
    this.#waiting.delete(tenantId);
  }
}

function takeBatch(waiting: Set<PermissionHolder>): [clients: PermissionHolder[], ids: string[]] {
  const [clients, ids] = [[] as PermissionHolder[], new Set<string>()];
  for (const client of waiting) {
    if (ids.size + idsOf(client).length > MAX_CERTIFICATES_ASKED) break;
    waiting.delete(client);
    clients.push(client);
    for (const id of idsOf(client)) ids.add(id);
  }
  return [clients, [...ids]];
}

function idsOf({ credentials }: PermissionHolder): readonly string[] {
  return credentials?.used.certificateIds ?? [];
}
