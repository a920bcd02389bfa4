// Stored commands as the HTTP API shows them.
import { isUtf8 } from 'node:buffer';
import { sql } from 'kysely';
import { asBuffer } from '../../../util/byte-writer.ts';
import { COMMAND_STATES, type CommandState, type Schema } from '../store/schema.ts';
import type { Store } from '../store/store.ts';
import type { Delivery } from './delivery.ts';
import type { CommandData } from './submit.ts';
import type { CommandRow } from './tenant-commands.ts';

/** Of the responses in one answer. */
const MAX_PAYLOAD_BYTES = 32 * 1024 * 1024;

export interface ResponseView {
  readonly status: number;
  readonly 'content-type'?: string | undefined;
  readonly payload?: string;
  readonly 'payload-base64'?: string;
  readonly 'payload-omitted'?: true;
}

export interface DeliveryView {
  readonly 'device-id': string;
  readonly state: CommandState;
  readonly attempts: number;
  readonly reason?: string | undefined;
  readonly response?: ResponseView | undefined;
}

export interface CommandView {
  readonly id: string;
  readonly name: string;
  readonly 'created-at': string;
  readonly 'expires-at': string;
  readonly 'one-way': boolean;
  readonly 'at-most-once': boolean;
  readonly counts: Partial<Record<CommandState, number>>;
  readonly devices: DeliveryView[];
}

export interface CommandPage {
  readonly total: number;
  readonly result: CommandView[];
}

export interface Page {
  readonly pageSize: number;
  readonly pageOffset: number;
}

/** With all of its devices, or with only this one. */
export async function viewCommand(
  store: Store,
  tenant: string,
  id: string,
  device?: string,
): Promise<CommandView | undefined> {
  const commands = await store.session.rowsOf('commands', ['tenant', 'id'], [[tenant, id]]);
  if (commands.length === 0) return undefined;
  const all = store.db.selectFrom('deliveries').selectAll().where('command', '=', id).orderBy('device');
  const deliveries = await (device === undefined ? all : all.where('device', '=', device)).execute();
  return (await viewsOf(store, commands, deliveries))[0];
}

/** The newest first. They list no devices but the one that is asked for. */
export async function listCommands(
  store: Store,
  tenant: string,
  device: string | undefined,
  page: Page,
): Promise<CommandPage> {
  const count = sql<number>`count(*)`.as('total');
  if (device === undefined) {
    const all = store.db.selectFrom('commands').where('tenant', '=', tenant);
    const rows = await all.selectAll().orderBy('id', 'desc').limit(page.pageSize).offset(page.pageOffset).execute();
    return { ...(await all.select(count).executeTakeFirstOrThrow()), result: await viewsOf(store, rows, []) };
  }
  const all = store.db.selectFrom('deliveries').where('tenant', '=', tenant).where('device', '=', device);
  const rows = await all.selectAll().orderBy('command', 'desc').limit(page.pageSize).offset(page.pageOffset).execute();
  const commands = await store.session.rowsOf(
    'commands',
    ['tenant', 'id'],
    rows.map(({ command }) => [tenant, command]),
  );
  commands.sort((a, b) => (a.id < b.id ? 1 : -1));
  return { ...(await all.select(count).executeTakeFirstOrThrow()), result: await viewsOf(store, commands, rows) };
}

/** Whether every device has reached its last state. For a command that awaits a response, `delivered` is not that. */
export async function isFinished(store: Store, tenant: string, id: string): Promise<boolean> {
  const [command] = await store.session.rowsOf('commands', ['tenant', 'id'], [[tenant, id]]);
  if (command === undefined) return true;
  if (command.open_count > 0) return false;
  if (dataOf(command).response !== 'registry') return true;
  const unanswered = store.db.selectFrom('deliveries').select('device').where('command', '=', id);
  return (await unanswered.where('state', '=', 'delivered').limit(1).executeTakeFirst()) === undefined;
}

export function dataOf({ data }: CommandRow): CommandData {
  return JSON.parse(data);
}

/** What is the same for all of its devices. */
export function headOf(command: CommandRow): Omit<CommandView, 'counts' | 'devices'> {
  const { name, response } = dataOf(command);
  return {
    id: command.id,
    name,
    'created-at': new Date(command.made_at).toISOString(),
    'expires-at': new Date(command.waits ? command.expires_at : command.made_at).toISOString(),
    'one-way': response === undefined,
    'at-most-once': command.max_attempts === 1,
  };
}

async function viewsOf(store: Store, commands: CommandRow[], deliveries: Delivery[]): Promise<CommandView[]> {
  const ofCommands = store.session.keyIn(
    ['command'],
    commands.map(({ id }) => [id]),
  );
  const counted = store.db.selectFrom('deliveries').select(['command', 'state', sql<number>`count(*)`.as('count')]);
  const counts = Map.groupBy(
    await counted.where(ofCommands).groupBy(['command', 'state']).execute(),
    (row) => row.command,
  );
  const responses = await responsesOf(store, deliveries);
  const byCommand = Map.groupBy(deliveries, ({ command }) => command);
  return commands.map((command) => {
    const ordered = COMMAND_STATES.flatMap((state) => counts.get(command.id)?.find((row) => row.state === state) ?? []);
    return {
      ...headOf(command),
      counts: Object.fromEntries(ordered.map(({ state, count }) => [state, count])),
      devices: (byCommand.get(command.id) ?? []).map(({ device, state, attempts, reason }) => ({
        'device-id': device,
        state,
        attempts,
        reason: reason ?? undefined,
        response: responses.get(`${command.id}/${device}`),
      })),
    };
  });
}

async function responsesOf({ db, session }: Store, deliveries: Delivery[]): Promise<Map<string, ResponseView>> {
  const keys = deliveries.flatMap(({ state, command, device }) => (state === 'answered' ? [[command, device]] : []));
  if (keys.length === 0) return new Map();
  const all = db.selectFrom('command_responses').select(['command', 'device', 'status', 'content_type', 'size']);
  const heads = await all.where(session.keyIn(['command', 'device'], keys)).execute();
  let bytes = 0;
  const shown = heads.flatMap(({ command, device, size }) => {
    bytes += size;
    return bytes <= MAX_PAYLOAD_BYTES || heads.length === 1 ? [[command, device]] : [];
  });
  const rows = [...heads, ...(await session.rowsOf('command_responses', ['command', 'device'], shown))];
  return new Map(rows.map((row) => [`${row.command}/${row.device}`, responseOf(row)]));
}

function responseOf(
  row: Omit<Schema['command_responses'], 'tenant' | 'payload'> & { payload?: Uint8Array },
): ResponseView {
  const head = { status: row.status, 'content-type': row.content_type ?? undefined };
  if (row.payload === undefined) return { ...head, 'payload-omitted': true };
  const payload = asBuffer(row.payload);
  return isUtf8(payload) ? { ...head, payload: payload.toString() } : { ...head, 'payload-base64': payload.toBase64() };
}
