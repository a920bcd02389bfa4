// Kafka brokers on real sockets that a test scripts. Every topic has one partition.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { protocolAPIsById, protocolErrors, Reader, readRecordsBatch, Writer } from '@platformatic/kafka';

export const TOPIC_ID = '11111111-2222-3333-4444-555555555555';

/** The newest version of each API. Metadata may be 4 or 12, and Fetch 12 or later. */
const VERSIONS = {
  ...{ ApiVersions: 3, Metadata: 12, Produce: 7, InitProducerId: 1 },
  ...{ CreateTopics: 4, DeleteTopics: 3, ListOffsets: 2, Fetch: 13 },
};
const KEYS = Object.fromEntries(Object.entries(protocolAPIsById).map(([key, name]) => [name, Number(key)]));
const codeOf = (id) => (id ? protocolErrors[id].code : 0);
const list = (out, items, write, compact = false) => out.appendArray(items, write, compact, compact);

/** The first broker is the leader and the controller, until the test names another. */
export async function startScriptedKafka(t, count) {
  const cluster = { brokers: [], stored: [], missing: new Set() };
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
      const body = Reader.from(buffered.subarray(4, 4 + buffered.readInt32BE()));
      buffered = buffered.subarray(4 + buffered.readInt32BE());
      const request = { api: protocolAPIsById[body.readInt16()], version: body.readInt16() };
      const out = Writer.create().appendInt32(body.readInt32());
      body.readNullableString(false);
      broker.requests.push(request);
      if (request.version > broker.versions[request.api]) throw new Error('unsupported version');
      if (broker.silent) continue;
      if (mutedUntil > Date.now()) await sleep(mutedUntil - Date.now());
      if (ANSWERS[request.api]({ body, out, request, cluster, broker })) socket.write(out.prependLength().buffer);
      if (request.throttleMs) mutedUntil = Date.now() + request.throttleMs;
    }
  }
}

const controllerError = ({ cluster, broker }) => codeOf(cluster.controller !== broker && 'NOT_CONTROLLER');

/** One that returns nothing leaves the request unanswered. */
const ANSWERS = {
  ApiVersions({ out, request, broker }) {
    const compact = request.version >= 3;
    const write = (_, [name, newest]) => out.appendInt16(KEYS[name]).appendInt16(0).appendInt16(newest);
    list(out.appendInt16(0), Object.entries(broker.versions), write, compact).appendInt32(0);
    return compact ? out.appendTaggedFields() : out;
  },
  Metadata({ body, out, request, cluster }) {
    const compact = request.version === 12;
    if (compact) body.skip(1);
    if (compact) out.appendTaggedFields();
    const names = body.readArray(() => (compact ? body.skip(16) : body).readString(compact), compact, compact);
    const writeBroker = (_, { id, host, port }) =>
      out.appendInt32(id).appendString(host, compact).appendInt32(port).appendString(null, compact);
    function writePartition() {
      out.appendInt16(0).appendInt32(0);
      out.appendInt32(cluster.leader?.id ?? -1);
      if (compact) out.appendInt32(0);
      for (let lists = compact ? 3 : 2; lists > 0; lists--) list(out, [], () => {}, compact);
    }
    function writeTopic(_, name) {
      const isMissing = cluster.missing.has(name);
      out.appendInt16(codeOf(isMissing && 'UNKNOWN_TOPIC_OR_PARTITION')).appendString(name, compact);
      if (compact) out.appendUUID(TOPIC_ID);
      list(out.appendBoolean(false), isMissing ? [] : [0], writePartition, compact);
      if (compact) out.appendInt32(0);
    }
    list(out.appendInt32(0), cluster.brokers, writeBroker, compact);
    list(out.appendString(null, compact).appendInt32(cluster.controller.id), names, writeTopic, compact);
    return compact ? out.appendTaggedFields() : out;
  },
  InitProducerId: ({ out }) => out.appendInt32(0).appendInt16(0).appendInt64(1n).appendInt16(0),
  Produce({ body, out, request, cluster, broker }) {
    const error = codeOf(cluster.leader !== broker && 'NOT_LEADER_OR_FOLLOWER');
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
  ListOffsets({ body, out }) {
    out.appendInt32(0).appendInt32(1).appendString(body.skip(9).readString(false), false);
    return out.appendInt32(1).appendInt32(0).appendInt16(0).appendInt64(-1n).appendInt64(0n);
  },
  Fetch({ body, request }) {
    body.skip(27);
    request.topic = request.version > 12 ? body.readUUID() : body.readString();
  },
};
