// The connections of all shards as one list.
import { type ConnectionQuery, compareKeys } from '../../../mailboxes/console.ts';
import type { ConnectionDetails, ConnectionPage, ConnectionSummary } from '../../../observability/console-api.ts';
import type { Logger } from '../../../observability/log.ts';
import { HttpError } from '../../../util/http-error.ts';
import type { ActorChannels, Answers } from './actor-channels.ts';

export async function findConnections(channels: ActorChannels, query: ConnectionQuery): Promise<ConnectionPage> {
  const { limit } = query;
  // One more than fits shows whether there is a next page.
  const { byShard, complete } = await channels.askShards((shard) =>
    shard.call('search', { ...query, limit: limit + 1 }),
  );
  const found = [...byShard.values()];
  const rows = found.flatMap(({ rows }) => rows).sort((a, b) => compareKeys(a.key, b.key));
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    connections: rows.slice(0, limit).map(({ summary }) => summary),
    total: found.reduce((sum, { total }) => sum + total, 0),
    next: last && Buffer.from(JSON.stringify({ key: last.key })).toString('base64url'),
    complete,
  };
}

export async function describeConnection(channels: ActorChannels, id: string): Promise<ConnectionDetails> {
  return theOne(await channels.askShards((shard) => shard.call('describe', id)));
}

export async function disconnect(channels: ActorChannels, id: string, log: Logger): Promise<ConnectionSummary> {
  const answers = await channels.askShards(async (shard) => {
    const ended = await shard.call('disconnect', id);
    // Here, so that it is logged even if the shard answers too late for the caller.
    if (ended !== undefined && 'id' in ended) {
      const { tenantId, deviceId, clientId, address } = ended;
      log.info({ connection: id, tenantId, deviceId, clientId, address }, 'an operator disconnected a client');
    }
    return ended;
  });
  return theOne(answers);
}

function theOne<Found>({ byShard, complete }: Answers<Found | undefined>): Found {
  const found = byShard.values().find((answer) => answer !== undefined);
  if (found !== undefined) return found;
  throw complete
    ? new HttpError(404, 'No connection has this id. A device that connects again gets a new one')
    : new HttpError(503, 'A shard has not answered in time');
}
