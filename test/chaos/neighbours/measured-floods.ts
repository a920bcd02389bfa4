// Floods whose cost in time or memory has a limit. Each resolves to its figure: `{text, exceeds, rule}`.
import { setTimeout as sleep } from 'node:timers/promises';
import { generate } from 'mqtt-packet';
import { until } from '../../support/until.ts';
import { logIn, times, withClients } from './clients.ts';

const MB = 2 ** 20;
const MAX_GROWTH_MB = 100;
const TOPICS = 32_000;
const TOPICS_PER_BURST = 250;
const MAX_PING_MS = 1000;
const FILTERS = 4300;
const FEW_FILTERS = 430;
/** Ten times the filters take ten times as long if the work is linear, and a hundred times if it is quadratic. */
const MAX_SUBACK_RATIO = 25;
/** Below this the ratio is mostly noise. */
const PROMPT_SUBACK_MS = 1000;
/** A cost that is high from the first few filters on does not show in the ratio. */
const MAX_SUBACK_MS = 8000;
const PATIENCE_MS = 60_000;

const subscribe = (filters) =>
  generate({ cmd: 'subscribe', messageId: 1, subscriptions: filters.map((topic) => ({ topic, qos: 0 })) });

/** Sends `bytes`, and resolves to the milliseconds until `count` more packets have come or the connection has ended. */
async function timeReplies({ socket, received }, bytes, count = 1) {
  const [since, expected] = [performance.now(), received.length + count];
  socket.write(bytes);
  await until(() => received.length >= expected || socket.closed, PATIENCE_MS).catch(() => {});
  return Math.round(performance.now() - since);
}

/** Resolves to the longest that another tenant's PING waited, on either shard, until `flood` resolved. */
async function worstPingDuring({ pingSentinel, ledger }, flood) {
  let [flooding, worst] = [true, 0];
  async function keepPinging(client) {
    while (flooding && !client.socket.closed) {
      const ms = await timeReplies(client, generate({ cmd: 'pingreq' }));
      worst = Math.max(worst, ms);
      await sleep(20);
    }
    if (client.socket.closed) ledger.violated('a well-behaved device was disconnected', 'the one that pings');
  }
  await Promise.all([flood.finally(() => (flooding = false)), ...pingSentinel.clients.map(keepPinging)]);
  return worst;
}

/** Times one SUBSCRIBE of a new gateway, which has a device for each filter. */
function timeSuback(scene, count, { gatewayId, filterOf }) {
  const children = Object.fromEntries(times(count, (number) => [number, { via: [gatewayId] }]));
  const { id } = scene.registry.addTenant('subscriber', { [gatewayId]: {}, ...children });
  return withClients(scene, async (open) => {
    const client = await logIn(open, id, gatewayId);
    const ms = await timeReplies(client, subscribe(times(count, filterOf)));
    if (client.received.at(-1).cmd !== 'suback') scene.ledger.violated('a SUBSCRIBE got no SUBACK', `${count} filters`);
    return ms;
  });
}

async function compareSubacks(scene, shape) {
  const few = await timeSuback(scene, FEW_FILTERS, shape);
  const flood = timeSuback(scene, FILTERS, shape);
  const [many, ping] = await Promise.all([flood, worstPingDuring(scene, flood)]);
  const limit = Math.min(MAX_SUBACK_MS, Math.max(PROMPT_SUBACK_MS, few * MAX_SUBACK_RATIO));
  return {
    rule: 'many filters take too long, or hold others up',
    text: `SUBACK after ${few} ms for ${FEW_FILTERS} filters and ${many} ms for ${FILTERS}; worst PING ${ping} ms`,
    exceeds: many > limit || ping >= MAX_PING_MS,
  };
}

export const MEASURED_FLOODS = {
  // First, because memory that an earlier flood has freed would hide the growth.
  'many-topics': (scene) =>
    withClients(scene, async (open) => {
      const client = await logIn(open, scene.registry.addTenant('topics').id);
      const residentMb = async () => (await scene.adapter.metric('process_resident_memory_bytes')) / MB;
      const before = await residentMb();
      for (let first = 0; first < TOPICS && !client.socket.closed; first += TOPICS_PER_BURST) {
        const packets = times(TOPICS_PER_BURST, (at) => {
          const topic = `t/?n=${first + at}`.padEnd(1700, 'x');
          return generate({ cmd: 'publish', qos: 1, messageId: at + 1, topic, payload: 'x' });
        });
        await timeReplies(client, Buffer.concat(packets), TOPICS_PER_BURST);
      }
      const [growth, taken] = [Math.round((await residentMb()) - before), client.received.length - 1];
      return {
        rule: 'distinct topics take too much memory',
        text: `the process grew by ${growth} MB for ${taken} of ${TOPICS} topics`,
        exceeds: growth >= MAX_GROWTH_MB || taken < TOPICS,
      };
    }),

  'replacement-characters': (scene) =>
    withClients(scene, async (open) => {
      const { id } = scene.registry.addTenant('replacer');
      const clients = await Promise.all(times(16, () => logIn(open, id)));
      // A search of the packet for any short filter finds a false start at every character of the long one.
      const short = times(3600, (number) => `\uFFFD${number.toString(36).padStart(3, '0')}`);
      const packet = subscribe(['\uFFFD'.repeat(10_900), ...short]);
      const ping = await worstPingDuring(scene, Promise.all(clients.map((client) => timeReplies(client, packet))));
      return {
        rule: "a SUBSCRIBE flood holds up another tenant's PING",
        text: `another tenant's PING waited ${ping} ms`,
        exceeds: ping >= MAX_PING_MS,
      };
    }),

  'many-device-filters': (scene) => compareSubacks(scene, { gatewayId: 'd', filterOf: (number) => `c//${number}/q/#` }),
  // The control address gets no credit, so an adapter that announces each filter by itself waits each time.
  'many-name-filters': (scene) =>
    compareSubacks(scene, { gatewayId: 'unconsumed', filterOf: (number) => `c///q/+/${number}` }),
};
