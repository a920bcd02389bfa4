// A stand-in for RabbitMQ 4, as strict as rabbit_amqp_session.erl and rabbit_amqp_management.erl of 4.3.5 read.
import rhea from 'rhea';
import { listenFrames, outcome } from './frame-peer.ts';

const LINK_CREDIT = 170;
const MANAGEMENT_CREDIT = 8;
const WINDOW = 400;
const HANDLE_MAX = 255;
const MANAGEMENT = '/management';
const SETTLED = 1;

const error = (condition, description) => ({ condition: `amqp:${condition}`, description });

/**
 * Version 4.0 ends the session where 4.3 refuses the link. A queue with `/forbidden` in its name may be neither
 * declared nor read, and one with `/declared` may only be used. `queues` has each one's declaration and messages.
 */
export async function startRabbitMq4(t, { version = '4.3.5' } = {}) {
  const queues = new Map();
  const bindings = [];
  const consumers = new Set();

  function declare(name, declaration = { durable: true }, owner = undefined) {
    queues.set(name, { declaration, owner, messages: [] });
  }

  function deliver() {
    for (let moved = true; moved; ) {
      moved = false;
      for (const link of [...consumers]) {
        if (link.isDetached || link.session.hasEnded || link.session.connection.socket.destroyed) {
          consumers.delete(link);
          link.queue.messages.unshift(...link.unsettled.values());
          moved = true;
        } else if (link.credit > 0 && link.queue.messages.length > 0) {
          const message = link.queue.messages.shift();
          link.unsettled.set(link.transfer(message), message);
          // Consumers take turns.
          consumers.delete(link);
          consumers.add(link);
          moved = true;
        }
      }
    }
  }

  function attachManagement(link) {
    const { properties, snd_settle_mode } = link.attach;
    if (properties?.paired !== true) return link.refuse(error('invalid-field', "Link property 'paired' is not set"));
    if (link.isIncoming && snd_settle_mode !== SETTLED) return link.refuse(error('invalid-field', 'Attach refused'));
    link.accept({ properties });
    if (link.isIncoming) link.grant(MANAGEMENT_CREDIT);
  }

  function attach({ session, link, frame }) {
    if (frame.handle > HANDLE_MAX) return session.end(error('connection:framing-error', 'handle exceeds maximum'));
    if (link.address === MANAGEMENT) return attachManagement(link);
    const refuse = (why) => (version.startsWith('4.0') ? session.end(why) : link.refuse(why));
    const [, kind, name, key, surplus] = link.address.split('/').map(decodeURIComponent);
    if (kind === 'exchanges' && link.isIncoming && name === 'amq.topic' && surplus === undefined) link.key = key;
    else if (kind !== 'queues') return refuse(error('invalid-field', 'Attach refused: amqp_address_v1_not_permitted'));
    else if (!queues.has(name)) return refuse(error('not-found', `no queue '${name}' in vhost '/'`));
    else if (!link.isIncoming && name.includes('/forbidden')) return session.end(refusal('read', name));
    link.queue = queues.get(name);
    link.accept();
    if (link.isIncoming) link.grant(LINK_CREDIT);
    else consumers.add(Object.assign(link, { unsettled: new Map() }));
  }

  function refusal(permission, name) {
    return error('unauthorized-access', `${permission} access to queue '${name}' in vhost '/' refused`);
  }

  function manage({ session, link, frame, payload }) {
    const replies = session.links.values().find((one) => !one.isIncoming && one.attach.name === link.attach.name);
    if (!frame.settled || frame.more) return session.end(error('internal-error', 'badmatch'));
    if (!(replies?.credit > 0))
      return session.end(error('precondition-failed', 'insufficient credit for management link'));
    const { message_id, subject, to, reply_to, body } = rhea.message.decode(payload);
    if (reply_to !== '$me') return session.end(error('internal-error', 'badmatch'));
    const [, resource, name] = to.split('/').map(decodeURIComponent);
    let status = '400';
    if (subject === 'PUT' && resource === 'queues') {
      if (/\/(forbidden|declared)/.test(name)) return session.end(refusal('configure', name));
      const known = Object.keys(body).every((key) =>
        ['durable', 'exclusive', 'auto_delete', 'arguments'].includes(key),
      );
      if (known && (body.durable || body.exclusive)) status = queues.has(name) ? '200' : '201';
      if (status === '201') declare(name, body, body.exclusive ? session.connection : undefined);
    } else if (subject === 'POST' && to === '/bindings' && body.arguments && queues.has(body.destination_queue)) {
      bindings.push(body);
      status = '204';
    }
    if (--link.credit <= MANAGEMENT_CREDIT / 2) link.grant(MANAGEMENT_CREDIT);
    replies.transfer(rhea.message.encode({ subject: status, correlation_id: message_id, body: {} }), { settled: true });
  }

  function transfer(event) {
    const { session, link, frame, payload } = event;
    if (link.isDetached) return session.end(error('session:unattached-handle', `Unknown link handle: ${frame.handle}`));
    if (session.nextIncomingId % (WINDOW / 2) === 0) session.flow();
    if (link.address === MANAGEMENT) return manage(event);
    if (!('body' in rhea.message.decode(payload)))
      return link.detach(error('decode-error', 'missing_amqp_message_body'));
    const bound = bindings.filter(({ source, binding_key }) => source === 'amq.topic' && binding_key === link.key);
    const targets = link.queue
      ? [link.queue]
      : bound.flatMap(({ destination_queue }) => queues.get(destination_queue) ?? []);
    for (const { messages } of targets) messages.push(payload);
    link.settle(frame, outcome(targets.length > 0 ? 'accepted' : 'released'));
    if (--link.credit <= LINK_CREDIT / 2) link.grant(LINK_CREDIT);
    deliver();
  }

  function disposition({ session, frame }) {
    if (!frame.role) return session.end(error('internal-error', 'Unexpected frame'));
    const isReleased = rhea.message.is_released(rhea.message.unwrap_outcome(frame.state));
    for (const link of consumers.values().filter((one) => one.session === session)) {
      for (const [id, message] of link.unsettled) {
        if (id < frame.first || id > (frame.last ?? frame.first)) continue;
        link.unsettled.delete(id);
        if (isReleased) link.queue.messages.unshift(message);
      }
    }
    deliver();
  }

  const peer = await listenFrames(t, {
    open: { channel_max: 63, max_frame_size: 131_072, properties: { product: 'RabbitMQ', version } },
    begin: { handle_max: HANDLE_MAX, incoming_window: WINDOW },
    on: {
      attach,
      transfer,
      disposition,
      flow: deliver,
      detach({ link }) {
        link.detach();
        deliver();
      },
      disconnect(connection) {
        for (const [name, { owner }] of queues) if (owner === connection) queues.delete(name);
        deliver();
      },
    },
  });
  return Object.assign(peer, { queues, declare });
}
