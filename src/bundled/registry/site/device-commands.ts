// What the consoles do with stored commands.
import { isUtf8 } from 'node:buffer';
import { sql } from 'kysely';
import { z } from 'zod';
import { messageOf } from '../../../hono/failure.ts';
import type { CommandsApi, Refusal } from '../../../mailboxes/site.ts';
import type { DeviceCommand, DeviceCommandPage } from '../../../observability/console-api.ts';
import { asBuffer } from '../../../util/byte-writer.ts';
import { firstIssue } from '../../../util/http-error.ts';
import { commandRequest } from '../commands/request.ts';
import { cancelCommand, sendCommand } from '../commands/stored-commands.ts';
import { headOf } from '../commands/views.ts';
import { readJson, storableText as text } from '../operation.ts';
import { noSuchCommand, noSuchDevice, RegistryError } from '../registry-error.ts';
import type { ServedReply, ServedRequest } from '../request-server.ts';
import type { StoreLocation } from '../store/location.ts';
import { Store } from '../store/store.ts';

const SHOWN_BYTES = 1024;

const query = z.object({ tenant: text, device: text, after: text.optional(), limit: z.int().min(1).max(200) });
const sending = z.object({ tenant: text, key: text.min(1), command: z.unknown() });
const cancelling = z.object({ tenant: text, id: text });

/** It has a store of its own, since that of the reports does not wait for the disk. */
export class DeviceCommands {
  readonly #location: StoreLocation;
  readonly #areDelivered: boolean;
  #store: Promise<Store> | undefined;

  constructor(location: StoreLocation, areDelivered: boolean) {
    this.#location = location;
    this.#areDelivered = areDelivered;
  }

  async answer(request: ServedRequest): Promise<ServedReply> {
    try {
      if (!this.#areDelivered) throw new RegistryError(501, 'The registry has no commands: start it with --commands');
      this.#store ??= Store.open(this.#location, 'management').catch((error) => {
        this.#store = undefined;
        throw new RegistryError(503, messageOf(error));
      });
      return { status: 200, body: await answerOf(await this.#store, request) };
    } catch (error) {
      return refusalOf(error);
    }
  }

  async close(): Promise<void> {
    await (await this.#store?.catch(() => undefined))?.close();
  }
}

function refusalOf(error: unknown): ServedReply {
  const refusal = { status: error instanceof RegistryError ? error.status : 500, error: messageOf(error) };
  return { status: 200, body: { refusal } satisfies Refusal };
}

async function answerOf(store: Store, request: ServedRequest): Promise<ReturnType<CommandsApi[keyof CommandsApi]>> {
  switch (request.subject) {
    case 'listCommands':
      return store.read(() => commandsOf(store, readJson(query, request)));
    case 'sendCommand': {
      const { tenant, key, command } = readJson(sending, request);
      const { data, error } = commandRequest.safeParse(command);
      if (error) throw new RegistryError(400, firstIssue(error));
      return { id: await sendCommand(store, tenant, data, key) };
    }
    case 'cancelCommand': {
      const { tenant, id } = readJson(cancelling, request);
      if ((await store.session.rowsOf('commands', ['tenant', 'id'], [[tenant, id]])).length === 0) {
        throw noSuchCommand(tenant, id);
      }
      await cancelCommand(store, tenant, id);
      return { id };
    }
    default:
      throw new RegistryError(400, 'unknown subject');
  }
}

/** A page asks every second, so this reads no other device's rows and no whole response. */
async function commandsOf(store: Store, given: z.output<typeof query>): Promise<DeviceCommandPage> {
  const { tenant, device, after, limit } = given;
  const all = store.db.selectFrom('deliveries').selectAll().where('tenant', '=', tenant).where('device', '=', device);
  const older = after === undefined ? all : all.where('command', '<', after);
  const found = await older
    .orderBy('command', 'desc')
    .limit(limit + 1)
    .execute();
  if (found.length === 0 && !(await store.devices.get(tenant, device))) {
    throw noSuchDevice(tenant, device);
  }
  const deliveries = found.slice(0, limit);
  const ids = deliveries.map(({ command }) => command);
  const rows = await store.session.rowsOf(
    'commands',
    ['tenant', 'id'],
    ids.map((id) => [tenant, id]),
  );
  const responses = await responsesOf(store, device, ids);
  const commands = deliveries.flatMap(({ command: id, state, attempts, reason }): DeviceCommand[] => {
    const row = rows.find((one) => one.id === id);
    if (row === undefined) return [];
    const head = headOf(row);
    return [
      {
        id,
        name: head.name,
        createdAt: row.made_at,
        expiresAt: Date.parse(head['expires-at']),
        oneWay: head['one-way'],
        atMostOnce: head['at-most-once'],
        cancelled: row.is_cancelled === 1,
        devices: row.device_count,
        state,
        attempts,
        reason: reason ?? undefined,
        response: responses.get(id),
      },
    ];
  });
  return { commands, next: found.length > limit ? ids.at(-1) : undefined };
}

async function responsesOf(
  { db }: Store,
  device: string,
  ids: readonly string[],
): Promise<Map<string, DeviceCommand['response']>> {
  if (ids.length === 0) return new Map();
  const start = sql<Uint8Array | null>`substr(payload, 1, ${sql.lit(SHOWN_BYTES + 1)})`.as('start');
  const all = db.selectFrom('command_responses').select(['command', 'status', start]);
  const rows = await all.where('device', '=', device).where('command', 'in', ids).execute();
  return new Map(
    rows.map(({ command, status, start }) => {
      const bytes = asBuffer(start ?? new Uint8Array());
      const truncated = bytes.length > SHOWN_BYTES;
      // A cut may go through a character.
      const ends = truncated ? [0, 1, 2, 3].map((back) => SHOWN_BYTES - back) : [bytes.length];
      const end = ends.find((at) => isUtf8(bytes.subarray(0, at)));
      const encoding = end === undefined ? 'base64' : 'utf8';
      return [
        command,
        { status, payload: { encoding, data: bytes.toString(encoding, 0, end ?? SHOWN_BYTES), truncated } },
      ];
    }),
  );
}
