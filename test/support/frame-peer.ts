// An AMQP peer that a test scripts frame by frame. It has rhea's codec and none of Mooring's.
import { once } from 'node:events';
import { createServer } from 'node:net';
import rhea from 'rhea';
import frames from 'rhea/lib/frames.js';
import terminus from 'rhea/lib/terminus.js';

const KINDS = ['open', 'begin', 'attach', 'flow', 'transfer', 'disposition', 'detach', 'end', 'close'];
const FIRST_KIND_CODE = 0x10;
const SASL_PROTOCOL = 3;
const AMPLE = 100_000;

export const outcome = (kind, fields = {}) => rhea.message[kind](fields).described();

/** The peer's side of a session. It uses the client's numbers for its channel and handles. */
class Session {
  links = new Map();
  nextIncomingId = 0;
  nextOutgoingId = 0;
  nextDeliveryId = 0;
  hasEnded = false;

  constructor(connection, channel, window) {
    Object.assign(this, { connection, channel, window });
  }

  send(kind, fields, payload) {
    if (kind === 'transfer') this.nextOutgoingId++;
    if (!this.hasEnded)
      this.connection.write(frames.amqp_frame(this.channel, frames[kind](fields).described(), payload));
  }

  flow(fields = {}) {
    const ids = { next_incoming_id: this.nextIncomingId, next_outgoing_id: this.nextOutgoingId };
    this.send('flow', { ...ids, incoming_window: this.window, outgoing_window: AMPLE, ...fields });
  }

  end(error) {
    this.send('end', { error });
    this.hasEnded = true;
  }
}

/** The peer's side of a link. `isIncoming`: the client sends on it. */
class Link {
  deliveryCount = 0;
  credit = 0;
  isDetached = false;

  constructor(session, attach) {
    const [source, target] = [attach.source, attach.target].map(terminus.unwrap);
    const isIncoming = !attach.role;
    Object.assign(this, {
      session,
      attach,
      source,
      target,
      isIncoming,
      address: (isIncoming ? target : source)?.address,
    });
  }

  accept(fields = {}) {
    const { name, handle, role, source, target, snd_settle_mode } = this.attach;
    const initial_delivery_count = role ? 0 : undefined;
    this.session.send('attach', {
      name,
      handle,
      role: !role,
      source,
      target,
      snd_settle_mode,
      initial_delivery_count,
      ...fields,
    });
  }

  refuse(error) {
    this.accept({ [this.isIncoming ? 'target' : 'source']: undefined });
    this.detach(error);
  }

  detach(error) {
    if (!this.isDetached) this.session.send('detach', { handle: this.attach.handle, closed: true, error });
    this.isDetached = true;
  }

  grant(credit, fields = {}) {
    this.credit = credit;
    this.session.flow({
      handle: this.attach.handle,
      delivery_count: this.deliveryCount,
      link_credit: credit,
      ...fields,
    });
  }

  settle({ delivery_id }, state = outcome('accepted'), settled = true) {
    this.session.send('disposition', { role: true, first: delivery_id, settled, state });
  }

  /** Starts a delivery, and returns its id. */
  transfer(payload, fields = {}) {
    const delivery_id = this.session.nextDeliveryId++;
    this.credit--;
    this.deliveryCount++;
    const ids = { handle: this.attach.handle, delivery_id, delivery_tag: Buffer.from(`${delivery_id}`) };
    this.session.send('transfer', { ...ids, message_format: 0, ...fields }, payload);
    return delivery_id;
  }
}

export const LENIENT = {
  attach({ link }) {
    link.accept();
    if (link.isIncoming) link.grant(AMPLE);
  },
  transfer: ({ link, frame }) => frame.more || link.settle(frame),
  detach: ({ link }) => link.detach(),
};

/**
 * `open` and `begin` are fields of the peer's frames. `on` has a function for a kind of frame in a session, which takes
 * `{session, link, frame, payload}` and replaces the lenient one. `received` records the same, with `kind` and `size`.
 */
export async function listenFrames(t, { open = {}, begin = {}, on = {} } = {}) {
  const peer = { on: { ...LENIENT, ...on }, received: [], connections: [], port: 0 };
  peer.linkTo = (address) => peer.received.findLast(({ link }) => link?.address === address)?.link;

  function take(connection, { channel, performative: frame, payload, size }) {
    const kind = KINDS[frame.constructor.descriptor.numeric - FIRST_KIND_CODE];
    if (kind === 'open' || kind === 'close') {
      const fields = kind === 'open' ? { container_id: 'peer', ...open } : {};
      connection.write(frames.amqp_frame(0, frames[kind](fields).described()));
      if (kind === 'close') connection.socket.end();
      return;
    }
    if (kind === 'begin')
      connection.sessions.set(channel, new Session(connection, channel, begin.incoming_window ?? AMPLE));
    const session = connection.sessions.get(channel);
    if (kind === 'attach') session.links.set(frame.handle, new Link(session, frame));
    const link = session.links.get(frame.handle);
    const event = { kind, session, link, frame, payload, size };
    peer.received.push(event);
    if (session.hasEnded) return;
    if (kind === 'begin') {
      const windows = { incoming_window: AMPLE, outgoing_window: AMPLE };
      session.send('begin', { remote_channel: channel, next_outgoing_id: 0, ...windows, ...begin });
    } else if (kind === 'end') session.end();
    else if (kind === 'transfer') {
      session.nextIncomingId++;
      if (link && !frame.more) link.deliveryCount++;
    } else if (kind === 'flow' && link?.isIncoming === false) {
      link.credit = frame.delivery_count + frame.link_credit - link.deliveryCount;
    }
    peer.on[kind]?.(event);
  }

  const server = createServer({ noDelay: true }, (socket) => {
    const connection = { socket, sessions: new Map(), write: (frame) => socket.write(frames.write_frame(frame)) };
    const sasl = (kind, fields) => connection.write(frames.sasl_frame(frames[kind](fields).described()));
    peer.connections.push(connection);
    let input = Buffer.alloc(0);
    socket.on('error', () => {}).on('close', () => peer.on.disconnect?.(connection));
    socket.on('data', (chunk) => {
      input = Buffer.concat([input, chunk]);
      while (input.length >= 8) {
        const isHeader = input.toString('latin1', 0, 4) === 'AMQP';
        const bytes = input.subarray(0, isHeader ? 8 : input.readUInt32BE(0));
        if (!isHeader && bytes.length < input.readUInt32BE(0)) return;
        input = input.subarray(bytes.length);
        const frame = isHeader ? undefined : frames.read_frame(bytes);
        if (isHeader) socket.write(bytes);
        if (isHeader && bytes[4] === SASL_PROTOCOL)
          sasl('sasl_mechanisms', { sasl_server_mechanisms: ['PLAIN', 'ANONYMOUS'] });
        else if (frame?.type === frames.TYPE_SASL) sasl('sasl_outcome', { code: 0 });
        else if (frame?.performative) take(connection, frame);
      }
    });
  });
  t.teardown(() => {
    server.close();
    for (const { socket } of peer.connections) socket.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  peer.port = server.address().port;
  return peer;
}
