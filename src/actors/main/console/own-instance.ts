import { compareKeys } from '../../../mailboxes/console.ts';
import type { Logger } from '../../../observability/log.ts';
import type { AdapterHealth } from '../../../observability/status.ts';
import type { ActorChannels, Answers } from './actor-channels.ts';
import { refusalsOf } from './refusals.ts';
import type { GuestTraces } from './site/guest-traces.ts';
import type { InstanceApi } from './site/instance-api.ts';

const REPORT_WAIT_MS = 2000;

interface Parts {
  readonly channels: ActorChannels;
  readonly health: AdapterHealth;
  readonly guests: GuestTraces;
  readonly log: Logger;
}

/** The answers of this instance, for all of its shards together. */
export function ownInstance({ channels, health, guests, log }: Parts): InstanceApi {
  return {
    async search(query) {
      const { byShard, complete } = await channels.askShards((shard) => shard.call('search', query));
      const found = [...byShard.values()];
      const rows = found.flatMap(({ rows }) => rows).sort((a, b) => compareKeys(a.key, b.key));
      return { rows: rows.slice(0, query.limit), total: found.reduce((sum, { total }) => sum + total, 0), complete };
    },
    describe: async ({ id }) => theOne(await channels.askShards((shard) => shard.call('describe', id))),
    async disconnect({ id, caller }) {
      const answers = await channels.askShards(async (shard) => {
        const ended = await shard.call('disconnect', id);
        // Here, so that it is logged even if the shard answers too late for the caller.
        if (ended !== undefined && 'id' in ended) {
          const { tenantId, deviceId, clientId, address } = ended;
          log.info(
            { ...caller, connection: id, tenantId, deviceId, clientId, address },
            'an operator disconnected a client',
          );
        }
        return ended;
      });
      return theOne(answers);
    },
    async refusals({ search }) {
      return { refusals: refusalsOf(await health.poll(REPORT_WAIT_MS, false), search) };
    },
    follow: async (request) => ({ events: await guests.follow(request) }),
    async unfollow({ id }) {
      guests.stop(id);
      return {};
    },
  };
}

function theOne<Found>({ byShard, complete }: Answers<Found | undefined>): {
  connection: Found | undefined;
  complete: boolean;
} {
  return { connection: byShard.values().find((answer) => answer !== undefined), complete };
}
