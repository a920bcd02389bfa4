// Kafka brokers on real sockets that a test scripts. All topics are laid out alike.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createRecordsBatch,
  protocolAPIsById,
  protocolErrors,
  Reader,
  readRecordsBatch,
  Writer,
} from '@platformatic/kafka';

export const TOPIC_ID = '11111111-2222-3333-4444-555555555555';

/** The newest version of each API. Metadata may be 4 or 12, and Fetch 12 or later. */
const VERSIONS = {
  ...{ ApiVersions: 3, Metadata: 12, Produce: 7, InitProducerId: 1 },
  ...{ CreateTopics: 4, DeleteTopics: 3, ListOffsets: 2, Fetch: 13 },
};
const FETCH_WAIT_MS = 20;
const KEYS = Object.fromEntries(Object.entries(protocolAPIsById).map(([key, name]) => [name, Number(key)]));
const codeOf = (id) => (id ? protocolErrors[id].code : 0);
const list = (out, items, write, compact = false) => out.appendArray(items, write, compact, compact);

/**
 * The first broker is the controller and leads partition 0, until the test names another. `moreLeaders` adds partitions,
 * which can only be read. `logs` has what each partition gives a reader, as `{value, epoch}`.
 */
export async function startScriptedKafka(t, count) {
  const cluster = {
    ...{
      brokers: [],
      stored: [],
      missing: new Set(),
      topicId: TOPIC_ID,
      leaderEpoch: 0,
      moreLeaders: [],
      logs: [[], []],
    },
    elect: (leader) => Object.assign(cluster, { leader, leaderEpoch: cluster.leaderEpoch + 1 }),
  };
  for (let id = 0; id < count; id++) cluster.brokers.push(await startBroker(t, cluster, id));
  return Object.assign(cluster, { leader: cluster.brokers[0], controller: cluster.brokers[0] });
}

async function startBroker(t, cluster, id) {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket);
    broker.connections++;
    socket.on('error', () => {});
    serve(socket, cluster, broker).catch(() => socket.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const broker = {
    ...{ id, host: '127.0.0.1', port, versions: { ...VERSIONS }, requests: [], connections: 0, silent: false },
    /** For the next Produce response. As in Kafka, the connection's later requests are not served for that long. */
    throttleMs: 0,
    /** The error of the next Produce response. */
    produceError: undefined,
    /** Fields of the cluster that this broker's metadata has otherwise. */
    view: {},
    disconnect() {
      for (const socket of sockets) socket.destroy();
    },
    kill() {
      server.close();
      broker.disconnect();
    },
  };
  t.teardown(broker.kill);
  return broker;
}

async function serve(socket, cluster, broker) {
  let buffered = Buffer.alloc(0);
  let mutedUntil = 0;
  for await (const chunk of socket) {
    buffered = Buffer.concat([buffered, chunk]);
    while (buffered.length >= 4 && buffered.length >= 4 + buffered.readInt32BE()) {
      const size = 4 + buffered.readInt32BE();
      const body = Reader.from(buffered.subarray(4, size));
      buffered = buffered.subarray(size);
      const request = { api: protocolAPIsById[body.readInt16()], version: body.readInt16(), size };
      const out = Writer.create().appendInt32(body.readInt32());
      body.readNullableString(false);
      broker.requests.push(request);
      if (request.version > broker.versions[request.api]) throw new Error('unsupported version');
      if (broker.silent) continue;
      if (mutedUntil > Date.now()) await sleep(mutedUntil - Date.now());
      if (await ANSWERS[request.api]({ body, out, request, cluster, broker })) socket.write(out.prependLength().buffer);
      if (request.throttleMs) mutedUntil = Date.now() + request.throttleMs;
    }
  }
}

const controllerError = ({ cluster, broker }) => codeOf(cluster.controller !== broker && 'NOT_CONTROLLER');

const ANSWERS = {
  ApiVersions({ out, request, broker }) {
    const compact = request.version >= 3;
    const write = (_, [name, newest]) => out.appendInt16(KEYS[name]).appendInt16(0).appendInt16(newest);
    list(out.appendInt16(0), Object.entries(broker.versions), write, compact).appendInt32(0);
    return compact ? out.appendTaggedFields() : out;
  },
  Metadata({ body, out, request, cluster: truth, broker }) {
    const cluster = { ...truth, ...broker.view };
    const compact = request.version === 12;
    if (compact) body.skip(1);
    if (compact) out.appendTaggedFields();
    const names = body.readArray(() => (compact ? body.skip(16) : body).readString(compact), compact, compact);
    const writeBroker = (_, { id, host, port }) =>
      out.appendInt32(id).appendString(host, compact).appendInt32(port).appendString(null, compact);
    function writePartition(_, [index, leader]) {
      out.appendInt16(0).appendInt32(index);
      out.appendInt32(leader?.id ?? -1);
      if (compact) out.appendInt32(cluster.leaderEpoch);
      for (let lists = compact ? 3 : 2; lists > 0; lists--) list(out, [], () => {}, compact);
    }
    function writeTopic(_, name) {
      const isMissing = cluster.missing.has(name);
      out.appendInt16(codeOf(isMissing && 'UNKNOWN_TOPIC_OR_PARTITION')).appendString(name, compact);
      if (compact) out.appendUUID(cluster.topicId);
      list(
        out.appendBoolean(false),
        isMissing ? [] : [...[cluster.leader, ...cluster.moreLeaders].entries()],
        writePartition,
        compact,
      );
      if (compact) out.appendInt32(0);
    }
    list(out.appendInt32(0), cluster.brokers, writeBroker, compact);
    list(out.appendString(null, compact).appendInt32(cluster.controller.id), names, writeTopic, compact);
    return compact ? out.appendTaggedFields() : out;
  },
  InitProducerId: ({ out }) => out.appendInt32(0).appendInt16(0).appendInt64(1n).appendInt16(0),
  Produce({ body, out, request, cluster, broker }) {
    const error = codeOf(cluster.leader === broker ? broker.produceError : 'NOT_LEADER_OR_FOLLOWER');
    broker.produceError = undefined;
    const topics = body.skip(8).readInt32();
    out.appendInt32(topics);
    for (let at = 0; at < topics; at++) {
      out.appendString(body.readString(false), false).appendInt32(1).appendInt32(0).appendInt16(error);
      out.appendInt64(0n).appendInt64(-1n).appendInt64(0n);
      const { records } = readRecordsBatch(Reader.from(body.skip(8).readBytes(false)));
      if (error === 0) cluster.stored.push(...records.map(({ value }) => String(value)));
    }
    request.throttleMs = broker.throttleMs;
    broker.throttleMs = 0;
    return out.appendInt32(request.throttleMs);
  },
  CreateTopics({ body, out, ...at }) {
    out.appendInt32(0).appendInt32(1).appendString(body.skip(4).readString(false), false);
    return out.appendInt16(controllerError(at)).appendString(null, false);
  },
  DeleteTopics({ body, out, ...at }) {
    out.appendInt32(0).appendInt32(1).appendString(body.skip(4).readString(false), false);
    return out.appendInt16(controllerError(at));
  },
  /** Every record is older than any reader. */
  ListOffsets({ body, out, cluster }) {
    out.appendInt32(0).appendInt32(1).appendString(body.skip(9).readString(false), false);
    const index = body.skip(4).readInt32();
    return out
      .appendInt32(1)
      .appendInt32(index)
      .appendInt16(0)
      .appendInt64(-1n)
      .appendInt64(BigInt(cluster.logs[index].length));
  },
  async Fetch({ body, out, request, ...at }) {
    const byId = request.version > 12;
    request.topic = byId ? body.skip(27).readUUID() : body.skip(27).readString();
    const wanted = body.readArray(() => ({
      ...{ index: body.readInt32(), leaderEpoch: body.readInt32(), offset: Number(body.readInt64()) },
      lastEpoch: [body.readInt32(), body.skip(12)][0],
    }));
    await sleep(FETCH_WAIT_MS);
    out.appendTaggedFields().appendInt32(0).appendInt16(0).appendInt32(0).appendUnsignedVarInt(2);
    if (byId) out.appendUUID(request.topic);
    else out.appendString(request.topic);
    const write = (_, one) => writeFetched(out, one.index, fetched(at, byId && request.topic, one));
    return out.appendArray(wanted, write, true, false).appendTaggedFields().appendTaggedFields();
  },
};

/** As in Kafka, a follower serves a reader that names no leader epoch. Its copy here has nothing new. */
function fetched({ cluster: truth, broker }, topicId, { index, leaderEpoch, offset, lastEpoch }) {
  const cluster = { ...truth, ...broker.view };
  const log = cluster.logs[index];
  if (cluster.fetchError) return { error: cluster.fetchError };
  if (topicId && topicId !== cluster.topicId) return { error: 'UNKNOWN_TOPIC_ID' };
  if (leaderEpoch >= 0 && leaderEpoch < cluster.leaderEpoch) return { error: 'FENCED_LEADER_EPOCH' };
  if ([truth.leader, ...truth.moreLeaders][index] !== broker) return {};
  const epochEnd = log.findLastIndex(({ epoch }) => epoch <= lastEpoch) + 1;
  if (lastEpoch >= 0 && epochEnd < offset) return { diverging: [log[epochEnd - 1].epoch, epochEnd] };
  if (offset > log.length) return { error: 'OFFSET_OUT_OF_RANGE' };
  return { batches: log.slice(offset).map((record, at) => batchOf(record, offset + at)) };
}

function batchOf({ value, epoch }, offset) {
  const bytes = createRecordsBatch([{ value: Buffer.from(value) }]).buffer;
  bytes.writeBigInt64BE(BigInt(offset));
  bytes.writeInt32BE(epoch, 12);
  return bytes;
}

function writeFetched(out, index, { error, diverging, batches = [] }) {
  out.appendInt32(index).appendInt16(codeOf(error)).appendInt64(-1n).appendInt64(-1n).appendInt64(0n);
  out.appendUnsignedVarInt(0).appendInt32(-1).appendBytes(Buffer.concat(batches));
  if (diverging === undefined) return out.appendTaggedFields();
  // One tagged field: tag 0, of 13 bytes.
  out.appendUnsignedVarInt(1).appendUnsignedVarInt(0).appendUnsignedVarInt(13);
  return out.appendInt32(diverging[0]).appendInt64(BigInt(diverging[1])).appendTaggedFields();
}
