// Records what adapters, devices and users say of commands that are stored.
import type { CommandFailure } from '../../../mailboxes/router.ts';
import type { RegistryError } from '../registry-error.ts';
import type { Schema } from '../store/schema.ts';
import { afterConfirmation, afterFailure, type Delivery, isOpen } from './delivery.ts';
import { type Outlets, reviewAll } from './review.ts';
import { MAX_BYTES, makeRoom } from './submit.ts';
import type { TenantCommands } from './tenant-commands.ts';

interface AboutDelivery {
  readonly command: string;
  readonly device: string;
}

export interface Outcome extends AboutDelivery {
  readonly failure: CommandFailure | undefined;
  /**
   * Which offer it is the outcome of. Undefined for a device's late word. An attempt's number is used again after one
   * that wrote nothing, whose outcome may be recorded late or twice. So the time tells them apart.
   */
  readonly offer: Pick<Delivery, 'link' | 'attempts' | 'offered_at'> | undefined;
}

export interface DeviceResponse extends AboutDelivery {
  readonly status: number;
  readonly contentType: string | undefined;
  readonly payload: Uint8Array;
}

export async function recordOutcomes(commands: TenantCommands, outcomes: readonly Outcome[]): Promise<void> {
  await change(commands, outcomes, (delivery, { failure, offer }) => {
    if (failure === undefined) return afterConfirmation(delivery, 'delivered');
    const isCurrent = offer
      ? offer.link === delivery.link && offer.attempts === delivery.attempts && offer.offered_at === delivery.offered_at
      : delivery.attempts > 0;
    if (!isOpen(delivery) || !isCurrent) return delivery;
    return afterFailure(delivery, commands.command(delivery.command), failure, commands.now);
  });
}

/** A device's first response is kept. One to a command that it never got, or that is gone, changes nothing. */
export async function recordResponses(
  commands: TenantCommands,
  responses: readonly DeviceResponse[],
): Promise<RegistryError | undefined> {
  const refusal = await makeRoom(
    commands,
    0,
    responses.reduce((sum, one) => sum + sizeOf(one), 0),
    2 * MAX_BYTES,
  );
  if (refusal !== undefined) return refusal;
  const rows: Schema['command_responses'][] = [];
  await change(commands, responses, (delivery, response) => {
    const after = afterConfirmation(delivery, 'answered');
    if (after === delivery) return delivery;
    const { command, device, status, contentType = null, payload } = response;
    const size = sizeOf(response);
    rows.push({ tenant: commands.tenant, command, device, status, content_type: contentType, size, payload });
    commands.addBytes(size);
    return after;
  });
  await commands.store.session.insert('command_responses', rows);
  return undefined;
}

/** What is under way may still arrive. Nothing is sent after it. */
export async function cancel(commands: TenantCommands, id: string, outlets: Outlets): Promise<void> {
  await commands.loadCommands([id]);
  const command = commands.command(id);
  if (!command?.open_count) return;
  commands.put(Object.assign(command, { is_cancelled: 1 }));
  const rows = await commands.store.db.selectFrom('deliveries').selectAll().where('command', '=', id).execute();
  await reviewAll(commands, rows.filter(isOpen), outlets);
}

async function change<News extends AboutDelivery>(
  commands: TenantCommands,
  news: readonly News[],
  apply: (delivery: Delivery, news: News) => Delivery,
): Promise<void> {
  const keyOf = ({ command, device }: AboutDelivery): string => JSON.stringify([command, device]);
  const byDelivery = Map.groupBy(news, keyOf);
  const rows = await commands.loadDeliveries(news.map(({ command, device }) => [command, device]));
  await commands.save(rows.map((row) => [row, (byDelivery.get(keyOf(row)) ?? []).reduce(apply, row)]));
}

function sizeOf({ payload, contentType = '' }: DeviceResponse): number {
  return payload.length + contentType.length;
}
